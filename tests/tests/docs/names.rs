//! The manual names only commands, options, pages and headings that exist.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use crate::{pages, root, shell_lines};

#[test]
fn examples_use_real_commands_and_options() {
    // The `released` tests hold this list equal to the program's help.
    let listed = fs::read_to_string(root().join("tests/released/commands.txt")).unwrap();
    let usages: BTreeSet<&str> = listed.lines().collect();
    let (mut checked, mut unknown) = (0, Vec::new());
    for (page, text) in pages() {
        for usage in shell_lines(&text).iter().flat_map(|line| usages_in(line)) {
            checked += 1;
            if !usages.contains(usage.as_str()) {
                unknown.push(format!("{}: {usage}", page.display()));
            }
        }
    }
    assert!(checked > 100, "only {checked} usages were found");
    assert_eq!(unknown, [""; 0]);
}

#[test]
fn links_lead_to_a_file_and_heading() {
    let (mut checked, mut broken) = (0, Vec::new());
    for (page, text) in pages() {
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            checked += 1;
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            if !(target.exists() && (anchor.is_empty() || has_heading(&target, anchor))) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(checked > 50, "only {checked} links were found");
    assert_eq!(broken, [""; 0]);
}

/// The command of each call of either program in `line`, alone and with each of its long options.
fn usages_in(line: &str) -> Vec<String> {
    let line = line.split(" #").next().unwrap().replace("capmatch-client ", "capmatch client ");
    let mut usages = Vec::new();
    for call in line.split(['|', '(', ')', ';', '&']) {
        let mut words = call.split_whitespace();
        if words.next().and_then(|program| program.rsplit('/').next()) != Some("capmatch") {
            continue;
        }
        let mut command = words.next().unwrap().to_owned();
        if ["client", "data"].contains(&command.as_str()) {
            command = format!("{command} {}", words.next().unwrap());
        }
        usages.extend(words.filter(|word| word.starts_with("--")).map(|option| format!("{command} {option}")));
        usages.push(command);
    }
    usages
}

fn has_heading(page: &Path, anchor: &str) -> bool {
    let anchor_of = |heading: &str| {
        let kept = heading.trim().chars().filter(|letter| letter.is_alphanumeric() || " -_".contains(*letter));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    fs::read_to_string(page)
        .unwrap()
        .lines()
        .any(|line| line.starts_with('#') && anchor_of(line) == format!("-{anchor}"))
}
