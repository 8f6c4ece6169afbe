//! Every command and option stays.

use std::collections::BTreeSet;

use capmatch_tests::{Finish, capmatch};

use crate::assert_listed;

#[test]
fn released_commands_and_options_remain() {
    let mut usages = BTreeSet::new();
    for (command, help) in helps(&[]) {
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
    let lacking: Vec<_> = helps(&[]).into_iter().filter(lacks_example).map(|(command, _)| command).collect();
    assert_eq!(lacking, [""; 0]);
}

/// The help of each command at or below `words` that has none below it.
fn helps(words: &[&str]) -> Vec<(String, String)> {
    let help = capmatch().args(words).arg("--help").succeeds().stdout;
    let Some((_, list)) = help.split_once("\nCommands:\n") else { return vec![(words.join(" "), help)] };
    let names = list.lines().map_while(|line| line.strip_prefix("  ")?.split(' ').next());
    names.filter(|name| !["", "help"].contains(name)).flat_map(|name| helps(&[words, &[name]].concat())).collect()
}

/// Long options start in the seventh column, after the short one or its blank.
fn option_declared_by(line: &str) -> Option<&str> {
    line.get(6..)?.split([' ', '[', '=']).next().filter(|word| word.starts_with("--"))
}
