//! Walks the tree of commands.

use std::env;

use crate::{Finish, capmatch};

/// The help of each command at or below `words` that has none below it.
pub fn helps(words: &[&str], flag: &str) -> Vec<(String, String)> {
    let mut command = capmatch();
    // Help shows the values of the variables that options read.
    for (name, _) in env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"CAPMATCH_")) {
        command.env_remove(name);
    }
    let help = command.args(words).arg(flag).succeeds().stdout;
    let Some((_, list)) = help.split_once("\nCommands:\n") else { return vec![(words.join(" "), help)] };
    let names = list.lines().map_while(|line| line.strip_prefix("  ")?.split(' ').next());
    names.filter(|name| !["", "help"].contains(name)).flat_map(|name| helps(&[words, &[name]].concat(), flag)).collect()
}
