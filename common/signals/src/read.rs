//! From a path to wearers.

use std::path::{Path, PathBuf};

use crate::{DataSet, Fault, ReadOptions, Result, Unlabelled, WindowFormat, Windows, files, public};

/// A file that a client left out, and why.
#[derive(Clone, Debug)]
pub struct Skipped {
    pub path: PathBuf,
    pub reason: String,
}

impl std::fmt::Display for Skipped {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}: {}", self.path.display(), self.reason)
    }
}

/// Reads a public data set, known by its layout, or a folder of recordings.
pub fn read_data_set(path: impl AsRef<Path>, _options: &ReadOptions) -> Result<DataSet> {
    let path = path.as_ref();
    public::read(path, &files::list(path)?)?.ok_or_else(|| Fault::NoRecordings.at(path))
}

/// Reads a client's wearers.
pub fn read_unlabelled(
    path: impl AsRef<Path>,
    _format: &WindowFormat,
    _options: &ReadOptions,
    _most_windows: usize,
    _seed: u64,
) -> Result<(Vec<Unlabelled>, Vec<Skipped>)> {
    let path = path.as_ref();
    if !Windows::is_saved_at(path) {
        return Err(Fault::NoRecordings.at(path));
    }
    let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    Ok((vec![Unlabelled { name, windows: Windows::load(path)? }], Vec::new()))
}
