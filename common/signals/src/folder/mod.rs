//! From a path to wearers. In a folder of recordings, each sub-folder is one.

mod cuts;
mod labelled;
mod personal;
mod reservoir;
#[cfg(test)]
mod tests;
mod unlabelled;

use std::path::{Component, Path};

pub use self::labelled::{Overview, inspect_data_set, read_data_set};
pub use self::personal::{Personal, Place};
pub use self::unlabelled::{Skipped, read_unlabelled};
use crate::files::{self, Source, has_extension, natural_order};
use crate::import::catalogue::Catalogue;
use crate::import::reader::Request;
use crate::{Error, Fault, ReadOptions, Result, public};

/// Whether `path` is a folder or an archive of several recordings, and not a single recording.
pub fn is_data_set(path: impl AsRef<Path>, options: &ReadOptions) -> Result<bool> {
    let path = path.as_ref();
    // A pipe can be read only once.
    if !path.is_file() {
        return Ok(path.is_dir());
    }
    let sources = files::list(path)?;
    if public::is_among(&sources) {
        return Ok(true);
    }
    let only = || Catalogue::of(&sources, Request::new(options)).only_recording(path);
    Ok(sources.len() > 1 && matches!(only(), Err(Error::File { fault: Fault::SeveralRecordings { .. }, .. })))
}

/// The files of each wearer, in natural order of name. Files that lie in `root` itself are one more wearer's.
fn by_wearer(root: &Path, sources: Vec<Source>) -> Vec<(String, Vec<Source>)> {
    // An archive often wraps everything in one more folder.
    let mut base = root.to_path_buf();
    while let Some(top) = sub_folder(&base, &sources[..sources.len().min(1)]).filter(|_| root.is_file()) {
        let inner = base.join(top);
        if !sources.iter().all(|source| source.path.starts_with(&inner)) {
            break;
        }
        base = inner;
    }
    let own_name = base.canonicalize().unwrap_or_else(|_| base.clone());
    let own_name = if base.is_file() { own_name.file_stem() } else { own_name.file_name() };
    let own_name = own_name.unwrap_or_default().to_string_lossy().into_owned();
    let mut named: Vec<(String, Source)> = sources
        .into_iter()
        .map(|source| (sub_folder(&base, std::slice::from_ref(&source)).unwrap_or_else(|| own_name.clone()), source))
        .collect();
    named.sort_by(|a, b| natural_order(&a.0, &b.0));
    let wearers = named.chunk_by(|a, b| a.0 == b.0);
    wearers.map(|files| (files[0].0.clone(), files.iter().map(|(_, source)| source.clone()).collect())).collect()
}

/// The folder just under `base` that holds the first of `sources`. Archives, and phyphox's notes, are not folders.
fn sub_folder(base: &Path, sources: &[Source]) -> Option<String> {
    let mut components = sources.first()?.path.strip_prefix(base).ok()?.components();
    let (Component::Normal(first), Some(_)) = (components.next()?, components.next()) else { return None };
    let is_packed = base.join(first).is_file()
        || ["zip", "xlsx"].iter().any(|extension| has_extension(Path::new(first), extension));
    (!is_packed && first != "meta").then(|| first.to_string_lossy().into_owned())
}
