//! Every call and field of the wire format keeps its name, type and number.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use crate::assert_listed;

#[test]
fn released_calls_and_fields_are_unchanged() {
    let mut declarations = BTreeSet::new();
    for file in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../proto/capmatch/v1")).unwrap() {
        let text = fs::read_to_string(file.unwrap().path()).unwrap();
        let mut scopes = Vec::new();
        for line in text.lines().map(|line| line.split("//").next().unwrap().trim()) {
            match line.strip_suffix(" {") {
                Some(scope) => scopes.push(scope),
                None if line == "}" => drop(scopes.pop()),
                None if line.is_empty() || scopes.is_empty() => {}
                None => drop(declarations.insert(format!("{}: {line}", scopes.join(": ")))),
            }
        }
    }
    assert_listed("wire.txt", &declarations);
}
