//! A site's recordings, read again whenever its files change.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use capmatch_signals::{ReadOptions, Skipped, Unlabelled, WindowFormat, read_unlabelled};

use crate::ClientError;

pub struct Recordings(Source);

enum Source {
    Files(Box<Files>),
    Given(Arc<[Unlabelled]>),
}

struct Files {
    path: PathBuf,
    options: ReadOptions,
    last: Option<(WindowFormat, u64, Arc<[Unlabelled]>)>,
}

impl Recordings {
    /// The folder may be empty for now, but a mistyped path is refused at once.
    pub fn at(path: PathBuf, options: ReadOptions) -> Result<Self, ClientError> {
        match fs::metadata(&path) {
            Ok(_) => Ok(Self(Source::Files(Box::new(Files { path, options, last: None })))),
            Err(cause) => Err(ClientError::NoRecordings { path, cause }),
        }
    }

    /// Windows that the caller has cut and holds. All of them are learnt from.
    pub fn given(wearers: Vec<Unlabelled>) -> Self {
        Self(Source::Given(wearers.into()))
    }

    pub(super) fn read(&mut self, format: &WindowFormat) -> capmatch_signals::Result<Arc<[Unlabelled]>> {
        match &mut self.0 {
            Source::Files(files) => files.read(format),
            Source::Given(wearers) => Ok(wearers.clone()),
        }
    }

    pub(crate) fn read_afresh(
        &self,
        format: &WindowFormat,
    ) -> capmatch_signals::Result<(Vec<Unlabelled>, Vec<Skipped>)> {
        match &self.0 {
            Source::Files(files) => files.read_afresh(format),
            Source::Given(wearers) => Ok((wearers.to_vec(), Vec::new())),
        }
    }
}

impl Files {
    fn read(&mut self, format: &WindowFormat) -> capmatch_signals::Result<Arc<[Unlabelled]>> {
        let stamp = stamp(&self.path, DEEPEST);
        // What is out of date is dropped before its successor is read.
        self.last.take_if(|(last_format, last_stamp, _)| last_format != format || *last_stamp != stamp);
        if let Some((.., wearers)) = &self.last {
            return Ok(wearers.clone());
        }
        let (wearers, skipped) = self.read_afresh(format)?;
        for file in skipped {
            tracing::warn!("skipped {file}");
        }
        let windows: usize = wearers.iter().map(|wearer| wearer.windows.len()).sum();
        tracing::info!(wearers = wearers.len(), windows, "read the recordings");
        Ok(self.last.insert((format.clone(), stamp, wearers.into())).2.clone())
    }

    fn read_afresh(&self, format: &WindowFormat) -> capmatch_signals::Result<(Vec<Unlabelled>, Vec<Skipped>)> {
        read_unlabelled(&self.path, format, &self.options, MOST_SAMPLES / format.values(), 0)
    }
}

/// Changes when any file comes, goes or is written to, whatever order a folder lists them in.
fn stamp(path: &Path, depth: u32) -> u64 {
    let mut hasher = DefaultHasher::new();
    let facts = fs::metadata(path).ok().map(|file| (file.len(), file.modified().ok()));
    (path, facts).hash(&mut hasher);
    let entries = fs::read_dir(path).into_iter().flatten().flatten().filter(|_| depth > 0);
    entries.map(|entry| stamp(&entry.path(), depth - 1)).fold(hasher.finish(), u64::wrapping_add)
}

/// 12 MiB, or 4,096 windows of six channels. Past that a site learns from a sample of its recordings.
const MOST_SAMPLES: usize = 3 << 20;
const DEEPEST: u32 = 8;
