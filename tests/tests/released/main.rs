//! What earlier releases offered and stored must keep working. The records are in `tests/released`.

mod commands;
mod round;
mod stored;
mod wire;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

fn record(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("released").join(name)
}

/// A list only grows. Additions must be listed too, so that the next release is held to them.
#[track_caller]
fn assert_listed(name: &str, present: &BTreeSet<String>) {
    let listed: BTreeSet<String> = fs::read_to_string(record(name)).unwrap().lines().map(String::from).collect();
    let lines = |of: &BTreeSet<String>, but| of.difference(but).cloned().collect::<Vec<_>>().join("\n");
    assert!(listed.is_subset(present), "these were released and must stay:\n{}", lines(&listed, present));
    assert!(present.is_subset(&listed), "add these to tests/released/{name}:\n{}", lines(present, &listed));
}
