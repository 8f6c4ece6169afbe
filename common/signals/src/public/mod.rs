//! Public data sets, each known by a file that only its layout has.

mod hapt;
#[cfg(test)]
mod tests;
mod uci_har;
mod wisdm;

use std::collections::BTreeMap;
use std::path::Path;

use crate::data_set::keep_present_classes;
use crate::error::InFile;
use crate::files::Source;
use crate::lines::Lines;
use crate::{DataSet, Fault, Result, Wearer, WindowFormat};

/// None if the files are in no public layout.
pub fn read(path: &Path, sources: &[Source]) -> Result<Option<DataSet>> {
    let mut found = layouts(sources);
    match (found.next(), found.next()) {
        (None, _) => Ok(None),
        (Some((layout, reader)), None) => reader(&layout).map(Some),
        _ => Err(Fault::SeveralDataSets.at(path)),
    }
}

pub fn is_among(sources: &[Source]) -> bool {
    layouts(sources).next().is_some()
}

type Reader = fn(&Layout) -> Result<DataSet>;

fn layouts(sources: &[Source]) -> impl Iterator<Item = (Layout<'_>, Reader)> {
    let marks: [(&str, Reader); 3] = [
        ("train/Inertial Signals", uci_har::read),
        ("RawData/labels.txt", hapt::read),
        ("raw/watch/accel", wisdm::read),
    ];
    marks.into_iter().filter_map(move |(mark, reader)| {
        let marked =
            sources.iter().flat_map(|source| source.path.ancestors().take(2)).find(|path| path.ends_with(mark))?;
        Some((Layout { root: marked.ancestors().nth(mark.split('/').count())?, sources }, reader))
    })
}

/// The files of one public set.
struct Layout<'a> {
    root: &'a Path,
    sources: &'a [Source],
}

impl Layout<'_> {
    fn file(&self, name: &str) -> Result<&Source> {
        let path = self.root.join(name);
        self.sources.iter().find(|source| source.path == path).ok_or_else(|| Fault::Missing.at(&path))
    }

    fn folder(&self, name: &str) -> impl Iterator<Item = &Source> {
        let folder = self.root.join(name);
        self.sources.iter().filter(move |source| source.path.parent() == Some(&folder))
    }

    /// The names in `activity_labels.txt`, which numbers them from 1.
    fn activity_names(&self) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for_each_line(self.file("activity_labels.txt")?, |line| {
            let text = String::from_utf8_lossy(line);
            let name = text.strip_prefix(&(names.len() + 1).to_string());
            names.push(name.ok_or_else(|| Fault::unexpected("the next number and a name", line))?.trim().to_owned());
            Ok(())
        })?;
        Ok(names)
    }
}

fn assemble(name: &str, format: WindowFormat, activities: &[String], wearers: BTreeMap<u32, Wearer>) -> DataSet {
    let mut wearers: Vec<Wearer> = wearers.into_values().collect();
    let classes = keep_present_classes(activities, &mut wearers);
    DataSet {
        name: name.into(),
        format,
        classes,
        wearers,
        official_test_wearers: Vec::new(),
        synthetic: false,
        warnings: Vec::new(),
    }
}

/// Visits each line that is not blank, trimmed.
fn for_each_line(source: &Source, mut visit: impl FnMut(&[u8]) -> Result<(), Fault>) -> Result<()> {
    let mut lines = Lines::new(source.open().in_file(&source.path)?);
    while let Some(line) = lines.next_line().in_file(&source.path)? {
        let text = line.text.trim_ascii();
        if !text.is_empty() {
            visit(text).map_err(|fault| fault.at_line(&source.path, line.number))?;
        }
    }
    Ok(())
}

/// A file of finite numbers between spaces, `width` on each line.
fn read_matrix(source: &Source, width: usize) -> Result<Vec<f32>> {
    let mut values = Vec::new();
    for_each_line(source, |mut rest| {
        let before = values.len();
        while !rest.is_empty() {
            values.push(take_number(&mut rest)?);
            rest = rest.trim_ascii_start();
        }
        let found = values.len() - before;
        if found == width { Ok(()) } else { Err(Fault::ValueCount { expected: width, found }) }
    })?;
    Ok(values)
}

fn take_number(rest: &mut &[u8]) -> Result<f32, Fault> {
    match fast_float2::parse_partial::<f32, _>(*rest) {
        Ok((value, length)) if value.abs() < 1e9 => {
            *rest = &rest[length..];
            Ok(value)
        }
        _ => Err(Fault::unexpected("a finite number", rest)),
    }
}

/// The index of an activity that a file numbers from 1.
fn activity_index(number: f32, activities: &[String]) -> Result<usize, Fault> {
    let index = (number as usize).checked_sub(1).filter(|&index| index < activities.len());
    index.ok_or_else(|| Fault::unexpected("a number from activity_labels.txt", number.to_string().as_bytes()))
}

/// The numbers in a file's name.
fn numbers_in(source: &Source) -> Vec<u32> {
    source.name().split(|letter: char| !letter.is_ascii_digit()).filter_map(|digits| digits.parse().ok()).collect()
}
