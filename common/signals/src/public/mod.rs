//! Public data sets, each known by a file that only its layout has.

mod actitracker;
mod arrays;
mod hapt;
mod harth;
mod matlab;
mod mhealth;
mod npy;
mod opportunity;
mod pamap2;
#[cfg(test)]
mod tests;
mod trace;
mod uci_har;
mod usc_had;
mod wisdm;

use std::collections::BTreeMap;
use std::path::Path;

use crate::data_set::keep_present_classes;
use crate::error::InFile;
use crate::files::{Source, has_extension};
use crate::lines::Lines;
use crate::{DataSet, Fault, ReadOptions, Result, Wearer, WindowFormat};

/// Each reader, after the end of a path that marks its layout. `#` stands for a number.
const READERS: [(&str, Reader); 10] = [
    ("train/Inertial Signals", uci_har::read),
    ("RawData/labels.txt", hapt::read),
    ("raw/watch/accel", wisdm::read),
    ("WISDM_ar_v#.#_raw.txt", actitracker::read),
    ("Subject#/a#t#.mat", usc_had::read),
    ("Protocol/subject#.dat", pamap2::read),
    ("mHealth_subject#.log", mhealth::read),
    ("harth/S#.csv", harth::read),
    ("dataset/S#-ADL#.dat", opportunity::read),
    (ARRAYS, arrays::read),
];
const ARRAYS: &str = "X.npy";

/// None if the files are in no public layout.
pub fn read(path: &Path, sources: &[Source], options: &ReadOptions) -> Result<Option<DataSet>> {
    let mut found = layouts(sources);
    let (root, mark, reader) = match (found.next(), found.next()) {
        (None, _) if are_all_arrays(sources) => {
            return Err(
                Fault::Unreadable("none of its arrays is named X; save them as X, y and wearer".into()).at(path)
            );
        }
        (None, _) => return Ok(None),
        (Some(only), None) => only,
        _ => return Err(Fault::SeveralDataSets.at(path)),
    };
    let mut data = reader(&Layout { root, mark, sources, options })?;
    if data.wearers.is_empty() {
        return Err(Fault::Unreadable("its recordings are too short or too broken for one window".into()).at(path));
    }
    if mark != ARRAYS {
        data.warnings.extend(options.unused_by(&data.name));
    }
    Ok(Some(data))
}

pub fn is_among(sources: &[Source]) -> bool {
    layouts(sources).next().is_some() || are_all_arrays(sources)
}

fn are_all_arrays(sources: &[Source]) -> bool {
    !sources.is_empty() && sources.iter().all(|source| has_extension(&source.path, "npy"))
}

type Reader = fn(&Layout) -> Result<DataSet>;

/// The folder of each set among `sources`, with its mark and its reader.
fn layouts(sources: &[Source]) -> impl Iterator<Item = (&Path, &'static str, Reader)> {
    READERS.into_iter().filter_map(move |(mark, reader)| {
        let marked =
            sources.iter().flat_map(|source| source.path.ancestors().take(2)).find(|path| has_shape(path, mark))?;
        Some((marked.ancestors().nth(mark.split('/').count())?, mark, reader))
    })
}

/// Whether `path` ends in `mark`.
fn has_shape(path: &Path, mark: &str) -> bool {
    let mut names = path.iter().rev();
    mark.rsplit('/').all(|shape| {
        let name = names.next().unwrap_or_default().as_encoded_bytes();
        let runs = name.chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
        runs.map(|run| if run[0].is_ascii_digit() { b'#' } else { run[0] }).eq(shape.bytes())
    })
}

/// The files of one public set.
struct Layout<'a> {
    root: &'a Path,
    mark: &'static str,
    sources: &'a [Source],
    options: &'a ReadOptions,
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

    /// Every file that is named as the one that marked the layout.
    fn marked(&self) -> impl Iterator<Item = &Source> {
        let depth = self.mark.split('/').count();
        let is_marked = move |path: &Path| has_shape(path, self.mark) && path.ancestors().nth(depth) == Some(self.root);
        self.sources.iter().filter(move |source| is_marked(&source.path))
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

fn assemble(
    name: &str,
    format: WindowFormat,
    activities: &[impl AsRef<str>],
    wearers: BTreeMap<u32, Wearer>,
) -> DataSet {
    let mut wearers: Vec<Wearer> = wearers.into_values().filter(|wearer| !wearer.labels.is_empty()).collect();
    let names: Vec<String> = activities.iter().map(|name| name.as_ref().to_owned()).collect();
    let classes = keep_present_classes(&names, &mut wearers);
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
        let text = line.text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line.text).trim_ascii();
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

/// Visits each row of `width` numbers between spaces or tabs. NaN stands for a value that was not recorded.
fn for_each_row(source: &Source, width: usize, mut visit: impl FnMut(&[f64]) -> Result<(), Fault>) -> Result<()> {
    let mut row = Vec::new();
    for_each_line(source, |line| {
        row.clear();
        for cell in line.split(u8::is_ascii_whitespace).filter(|cell| !cell.is_empty()) {
            let value = fast_float2::parse(cell).ok().filter(|value: &f64| value.is_nan() || value.abs() < 1e9);
            row.push(value.ok_or_else(|| Fault::unexpected("a number or NaN", cell))?);
        }
        if row.len() == width { visit(&row) } else { Err(Fault::ValueCount { expected: width, found: row.len() }) }
    })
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

/// The index of the activity that has this code. 0 stands for none.
fn coded_activity(code: f64, activities: &[(u32, &str)]) -> Result<Option<usize>, Fault> {
    match activities.iter().position(|&(known, _)| f64::from(known) == code) {
        None if code != 0.0 => Err(Fault::unexpected("one of the set's activity codes", code.to_string().as_bytes())),
        index => Ok(index),
    }
}

/// The numbers in the name of a file or folder.
fn numbers_in(path: &Path) -> Vec<u32> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.split(|letter: char| !letter.is_ascii_digit()).filter_map(|digits| digits.parse().ok()).collect()
}
