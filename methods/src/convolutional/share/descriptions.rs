//! Sequence-level augmentation: new names for classes, chosen to share words.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::vocabulary::{is_meaningful, split};
use crate::{Error, Result};

/// The file's names if there is one. Otherwise the glossary's, but only where the classes share no word already.
pub fn describe(classes: &[String], file: Option<&Path>) -> Result<Vec<String>> {
    if let Some(path) = file {
        let refuse = |reason| Error::Setting { field: "descriptions", reason: format!("{}: {reason}", path.display()) };
        return from_file(classes, path).map_err(refuse);
    }
    let words = classes.iter().flat_map(|class| BTreeSet::from_iter(split(class))).filter(|word| is_meaningful(word));
    let words: Vec<String> = words.collect();
    if BTreeSet::from_iter(&words).len() < words.len() {
        return Ok(classes.to_vec());
    }
    let described = |class: &String| {
        let name = split(class).join(" ");
        let entry = GLOSSARY.iter().find(|(_, names)| names.contains(&name.as_str()));
        entry.map_or_else(|| class.clone(), |&(description, _)| description.into())
    };
    Ok(classes.iter().map(described).collect())
}

fn from_file(classes: &[String], path: &Path) -> Result<Vec<String>, String> {
    let mut text = String::new();
    let read = File::open(path).and_then(|file| file.take(MOST_BYTES + 1).read_to_string(&mut text));
    if read.map_err(|error| format!("{error}; give a JSON file in UTF-8"))? as u64 > MOST_BYTES {
        return Err("it is over 1 MB; give each class a few words".into());
    }
    let mut names: BTreeMap<String, String> = serde_json::from_str(text.trim_start_matches('\u{feff}'))
        .map_err(|error| format!("{error}; write it like {{\"jogging\": \"leg run\"}}"))?;
    let described = classes.iter().map(|class| names.remove(class).unwrap_or_else(|| class.clone())).collect();
    match names.keys().next() {
        Some(stranger) => Err(format!("{stranger:.80?} is not a class; the labelled classes are {classes:?}")),
        None => Ok(described),
    }
}

const MOST_BYTES: u64 = 1_000_000;

/// Body part, action and object, as the paper asks of GPT-4, for the public sets' classes. A model wrote them.
const GLOSSARY: &[(&str, &[&str])] = &[
    ("leg walk", &["walking", "walk"]),
    ("leg walk stairs", &["stairs"]),
    ("leg walk stairs up", &["upstairs", "climbing stairs"]),
    ("leg walk stairs down", &["downstairs"]),
    ("leg run", &["jogging", "jog"]),
    ("leg run fast", &["running", "run"]),
    ("leg cycle", &["cycling"]),
    ("leg jump", &["jumping", "jump front back"]),
    ("leg bend", &["knees bending", "knees bending crouching"]),
    ("leg kick ball", &["kicking"]),
    ("body still sit", &["sitting", "sit", "sitting and relaxing"]),
    ("body still stand", &["standing", "stand", "standing still"]),
    ("body still lie", &["lying", "laying", "lying down"]),
    ("body bend", &["waist bends forward"]),
    ("arm raise", &["frontal elevation of arms"]),
    ("hand eat soup", &["soup"]),
    ("hand eat chips", &["chips"]),
    ("hand eat pasta", &["pasta"]),
    ("hand eat sandwich", &["sandwich"]),
    ("hand drink", &["drinking"]),
    ("hand brush teeth", &["teeth"]),
    ("hand desk type", &["typing"]),
    ("hand desk write", &["writing"]),
    ("hand catch ball", &["catch"]),
    ("hand dribble ball", &["dribbling"]),
    ("hand clap", &["clapping"]),
    ("hand fold clothes", &["folding"]),
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_glossary_serves_only_classes_that_share_no_word() {
        let described = |classes: [&str; 3]| describe(&classes.map(String::from), None).unwrap();
        assert_eq!(described(["Jogging", "soup", "knitting"]), ["leg run", "hand eat soup", "knitting"]);
        assert_eq!(described(["walking", "walking upstairs", "soup"]), ["walking", "walking upstairs", "soup"]);
    }

    #[test]
    fn a_file_renames_its_classes_and_a_wrong_one_is_refused_by_name() {
        let folder = tempfile::tempdir().unwrap();
        let (path, classes) = (folder.path().join("names.json"), ["a", "b"].map(String::from));
        let described = |text: &str| {
            std::fs::write(&path, text).unwrap();
            describe(&classes, Some(&path)).map_err(|error| error.to_string())
        };
        assert_eq!(described("\u{feff}{\"b\": \"arm up\"}\r\n").unwrap(), ["a", "arm up"]);
        for (text, advice) in [(r#"{"c": "x"}"#, "not a class"), ("b = x", "line 1"), (&" ".repeat(1 << 20), "1 MB")] {
            assert!(described(text).is_err_and(|error| error.contains("names.json") && error.contains(advice)));
        }
    }
}
