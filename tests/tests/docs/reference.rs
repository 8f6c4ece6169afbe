//! Generates `docs/reference.md` from the programs' help and from the settings that they write.

use std::fmt::Write;
use std::{env, fs};

use capmatch_client::site::Policy;
use capmatch_learn::federated::Recipe;
use capmatch_methods::METHODS;
use capmatch_tests::{Finish, capmatch, helps, record};
use serde_json::{Value, json};

use crate::root;

#[test]
fn the_reference_is_up_to_date() {
    let (path, page) =
        (root().join("docs/reference.md"), [INTRODUCTION.into(), commands(), recipes(), files()].concat());
    if env::var_os("UPDATE_REFERENCE").is_some() {
        fs::write(&path, &page).unwrap();
    }
    assert!(fs::read_to_string(path).unwrap() == page, "docs/reference.md is stale; its top says how to update it");
}

/// Options under a heading that several commands have are listed once, after the commands.
fn commands() -> String {
    let commands: Vec<_> = helps(&[], "-h").into_iter().map(|(name, help)| Command::from_help(name, &help)).collect();
    let options = || commands.iter().flat_map(|command| &command.options);
    let users = |option: &Row| -> Vec<&str> {
        commands.iter().filter(|command| command.options.contains(option)).map(|command| &command.name[..]).collect()
    };
    let is_shared = |option: &Row| !["Options", "Arguments"].contains(&&option.heading[..]) && users(option).len() > 1;
    let mut page = String::from("\n## Commands\n");
    for Command { name, about, usage, options } in &commands {
        write!(page, "\n### {name}\n\n{about}.\n\n`{usage}`\n").unwrap();
        let (shared, own): (Vec<_>, Vec<_>) = options.iter().partition(|option| is_shared(option));
        if !own.is_empty() {
            page += "\n| Option | Meaning |\n|---|---|\n";
            own.iter().for_each(|option| writeln!(page, "{}", option.text).unwrap());
        }
        let link = |heading: &&str| format!("[{heading}](#{})", heading.to_lowercase().replace(' ', "-"));
        let links: Vec<_> = distinct(shared.iter().map(|option| &option.heading[..])).iter().map(link).collect();
        if !links.is_empty() {
            writeln!(page, "\nAlso: {}.", links.join(", ")).unwrap();
        }
    }
    page += "\n## Shared options\n";
    let shared = distinct(options().filter(|option| is_shared(option)));
    for heading in distinct(shared.iter().map(|option| &option.heading)) {
        write!(page, "\n### {heading}\n\n| Option | Meaning | Only in |\n|---|---|---|\n").unwrap();
        let group = || shared.iter().filter(|option| option.heading == *heading);
        let most = group().map(|option| users(option).len()).max();
        for option in group() {
            let users = Some(users(option)).filter(|users| Some(users.len()) < most).unwrap_or_default();
            writeln!(page, "{} {} |", option.text, users.join(", ")).unwrap();
        }
    }
    page
}

fn recipes() -> String {
    let row = |method: &str, recipe: Value, parts: &[&str]| {
        let fields = recipe.as_object().unwrap().iter().filter(|(field, _)| *field != "without");
        let fields: Vec<_> = fields.map(|(field, value)| format!("`{field}={value}`").replace('"', "")).collect();
        format!("| `{method}` | {} | {} |\n", fields.join(" "), parts.join(", "))
    };
    let parts = capmatch_learn::federated::Part::ALL.map(|part| part.to_string());
    let own = row("capmatch", json!(Recipe::default()), &parts.each_ref().map(String::as_str));
    let others: String = METHODS.iter().map(|entry| row(entry.name, json!(entry.recipe()), entry.parts)).collect();
    format!(
        "\n## Recipes\n\n| `--method` | Defaults for `--set` | Parts for `--without` |\n|---|---|---|\n{own}{others}"
    )
}

fn files() -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    record(&path("labelled/ada/day.csv"), 0);
    let init = "init study --data labelled --host localhost --listen 127.0.0.1:0";
    capmatch().current_dir(&folder).args(init.split(' ')).succeeds();
    Policy::write_default(path("study")).unwrap();
    let [study, policy] = ["study/study.toml", "study/policy.toml"].map(|name| fs::read_to_string(path(name)).unwrap());
    let as_an_example = |line| match str::split_once(line, " = ") {
        Some(("path", _)) => "path = \"/srv/labelled\"\n",
        Some(("listen", _)) => "listen = \"0.0.0.0:7443\"\n",
        _ => line,
    };
    let study: String = study.split_inclusive('\n').map(as_an_example).collect();
    format!("\n## study.toml\n\n```toml\n{study}```\n\n## policy.toml\n\n```toml\n{policy}```\n")
}

struct Command {
    name: String,
    about: String,
    usage: String,
    options: Vec<Row>,
}

#[derive(PartialEq)]
struct Row {
    heading: String,
    text: String,
}

impl Command {
    fn from_help(name: String, help: &str) -> Self {
        let (about, rest) = help.split_once("\n\nUsage: ").unwrap();
        let (usage, rest) = rest.split_once("\n\n").unwrap();
        // A long option has its meaning on the next line.
        let rest = rest.split("\n\nExample").next().unwrap().replace("\n          ", "  ");
        let (mut heading, mut options) = ("", Vec::new());
        for line in rest.lines().filter(|line| !line.trim().is_empty() && !line.contains("--help")) {
            if !line.starts_with(' ') {
                heading = line.trim_end_matches(':');
                continue;
            }
            let (option, meaning) = line.trim().split_once("  ").unwrap_or((line.trim(), ""));
            let [option, meaning] = [option, meaning.trim()].map(|cell| cell.replace('|', "\\|"));
            options.push(Row { heading: heading.into(), text: format!("| `{option}` | {meaning} |") });
        }
        Self { name, about: about.trim_end_matches('.').into(), usage: usage.into(), options }
    }
}

fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
}

const INTRODUCTION: &str = "\
# Reference

Every [command](#commands), [recipe](#recipes) and setting of a [study](#studytoml) or a [site](#policytoml). \
`capmatch-client` has the commands of `capmatch client`.

This page is generated. To update it: `UPDATE_REFERENCE=1 cargo test --release --workspace --test docs reference`.
";
