//! Every command and option stays.

use std::collections::BTreeSet;

use capmatch_tests::helps;

use crate::assert_listed;

#[test]
fn released_commands_and_options_remain() {
    let mut usages = BTreeSet::new();
    for (command, help) in helps(&[], "--help") {
        let options = help.lines().filter_map(option_declared_by).filter(|option| *option != "--help");
        usages.extend(options.map(|option| format!("{command} {option}")));
        usages.insert(command);
    }
    assert_listed("commands.txt", &usages);
}

#[test]
fn the_help_of_every_command_has_an_example() {
    let lacks_example =
        |(command, help): &(String, String)| !help.contains(&format!("{command} ")) || !help.contains("Example");
    let lacking: Vec<_> = helps(&[], "--help").into_iter().filter(lacks_example).map(|(command, _)| command).collect();
    assert_eq!(lacking, [""; 0]);
}

/// Long options start in the seventh column, after the short one or its blank.
fn option_declared_by(line: &str) -> Option<&str> {
    line.get(6..)?.split([' ', '[', '=']).next().filter(|word| word.starts_with("--"))
}
