//! Labels: their spellings, and which one a window takes. Windows are cut before any of this runs.

use std::collections::{BTreeMap, HashMap};

use encoding_rs::Encoding;
use unicode_normalization::UnicodeNormalization;

use super::text::decode;
use crate::data_set::majority;
use crate::{Fault, WindowFormat};

/// The labels that one file has shown.
#[derive(Default)]
pub struct Spellings {
    pub names: Vec<String>,
    known: HashMap<Vec<u8>, Option<u16>>,
    last: (Vec<u8>, Option<u16>),
    guessed: Option<(&'static Encoding, String)>,
}

impl Spellings {
    /// None for a cell that names no activity.
    #[inline]
    pub fn index_of(&mut self, cell: &[u8]) -> Result<Option<u16>, Fault> {
        if cell != self.last.0 {
            let index = match self.known.get(cell) {
                Some(&index) => index,
                None => self.add(cell)?,
            };
            self.last = (cell.into(), index);
        }
        Ok(self.last.1)
    }

    pub fn warning(&self) -> Option<String> {
        let (encoding, name) = self.guessed.as_ref()?;
        Some(format!(
            "its labels are not UTF-8 and are read as {}, giving {name:?}; --encoding settles it",
            encoding.name()
        ))
    }

    fn add(&mut self, cell: &[u8]) -> Result<Option<u16>, Fault> {
        if self.known.len() == 1000 {
            return Err(Fault::Limit { what: "the number of different labels", limit: "1000" });
        }
        if cell.len() > 400 {
            return Err(Fault::Limit { what: "the length of a label", limit: "400 bytes" });
        }
        let (text, encoding) = decode(cell);
        let text: String =
            text.replace("\"\"", "\"").nfc().map(|letter| if letter.is_control() { ' ' } else { letter }).collect();
        let name = text.split_whitespace().collect::<Vec<_>>().join(" ");
        // A column of numbers with empty cells comes out of pandas as 1.0, 2.0.
        let name = name.strip_suffix(".0").filter(|number| number.parse::<i64>().is_ok()).unwrap_or(&name).to_owned();
        self.guessed = self.guessed.take().or(encoding.map(|encoding| (encoding, name.clone())));
        let is_label = !["", "nan", "na", "n/a", "#n/a", "null", "?"].contains(&class_key(&name).as_str());
        let index = is_label.then_some(self.names.len() as u16);
        self.names.extend(is_label.then_some(name));
        self.known.insert(cell.into(), index);
        Ok(index)
    }
}

/// The classes of a whole data set. Spellings that differ in case or spacing are one class.
#[derive(Default)]
pub struct Classes {
    indices: BTreeMap<String, usize>,
    /// For each class, how many stretches used each spelling.
    uses: Vec<BTreeMap<String, usize>>,
}

impl Classes {
    pub fn index_of(&mut self, name: &str) -> usize {
        let index = *self.indices.entry(class_key(name)).or_insert(self.uses.len());
        self.uses.resize_with(self.uses.len().max(index + 1), BTreeMap::new);
        *self.uses[index].entry(name.into()).or_default() += 1;
        index
    }

    /// Each class under its commonest spelling.
    pub fn names(&self) -> Vec<String> {
        let commonest =
            |uses: &BTreeMap<String, usize>| uses.iter().max_by_key(|(_, count)| **count).map(|(name, _)| name.clone());
        self.uses.iter().filter_map(commonest).collect()
    }
}

/// The place of `name` among `classes`, however its case and spacing differ.
pub fn find_class(classes: &[String], name: &str) -> Option<usize> {
    let key = class_key(name);
    let alike = || classes.iter().position(|class| class_key(class) == key);
    classes.iter().position(|class| class == name).or_else(alike)
}

pub fn class_key(name: &str) -> String {
    let folded = name.nfkc().collect::<String>().to_lowercase();
    let sign = if folded.parse::<f64>().is_ok_and(|number| number < 0.0) { "-" } else { "" };
    sign.chars()
        .chain(
            folded
                .trim_start_matches('\'')
                .trim_end_matches('.')
                .chars()
                .filter(|letter| !letter.is_whitespace() && !"_-".contains(*letter)),
        )
        .collect()
}

/// A label from each of these times until the next.
#[derive(Default)]
pub struct Stretches(pub Vec<(f64, Option<usize>)>);

impl Stretches {
    /// The label of over half of the samples of a window.
    pub fn label(&self, start_seconds: f64, format: &WindowFormat) -> Option<usize> {
        let at = |sample: usize| {
            // A little late, so that rounding cannot put a sample before its own label.
            let seconds = start_seconds + (sample as f64 + 0.01) / format.rate_hz;
            self.0[..self.0.partition_point(|stretch| stretch.0 <= seconds)].last()?.1
        };
        majority(&(0..format.length).map(at).collect::<Vec<_>>())
    }
}
