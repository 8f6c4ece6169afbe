//! A client's wearers. No label is parsed here, and no diary.

use std::fmt;
use std::path::{Path, PathBuf};

use super::by_wearer;
use super::reservoir::Reservoir;
use crate::files;
use crate::import::catalogue::Catalogue;
use crate::import::reader::Request;
use crate::import::sample::other_channels;
use crate::{Error, Fault, ReadOptions, Result, Unlabelled, WindowFormat, seeded};

/// A file that a client left out, and why.
#[derive(Clone, Debug)]
pub struct Skipped {
    pub path: PathBuf,
    pub reason: String,
}

/// Reads a folder of wearers, one wearer's folder or one file, in memory that does not grow with the recordings.
///
/// The wearers share `most_windows` equally; one who has more keeps a seeded sample of unbroken stretches. A file
/// that cannot be used is skipped, and it is an error only if none can. What was assumed or mended is logged.
pub fn read_unlabelled(
    path: impl AsRef<Path>,
    format: &WindowFormat,
    options: &ReadOptions,
    most_windows: usize,
    seed: u64,
) -> Result<(Vec<Unlabelled>, Vec<Skipped>)> {
    let path = path.as_ref();
    format.check()?;
    let sources = files::list(path)?;
    let request = Request { other_channels: &other_channels(&format.channels), ..Request::new(options) };
    let catalogues: Vec<_> =
        by_wearer(path, sources).into_iter().map(|(name, sources)| (name, Catalogue::of(&sources, request))).collect();
    let share =
        most_windows / catalogues.iter().filter(|(_, catalogue)| !catalogue.recordings.is_empty()).count().max(1);
    let (mut wearers, mut refused, mut passed_over) = (Vec::new(), Vec::new(), Vec::new());
    for (name, catalogue) in catalogues {
        refused.extend(catalogue.refused);
        passed_over.extend(
            catalogue.passed_over.into_iter().filter(|error| !matches!(error, Error::File { fault: Fault::Diary, .. })),
        );
        let mut reservoir = Reservoir::new(share.max(1), seeded(seed, &format!("windows of {name}")));
        for recording in catalogue.recordings {
            let before = reservoir.seen();
            let kept = recording.with_siblings(path, format, request).cut(format, |window| {
                reservoir.push(window);
                Ok::<_, Error>(())
            });
            match kept {
                Ok(report) => report.warnings.iter().for_each(|warning| tracing::warn!("{warning}")),
                Err(error) => {
                    reservoir.forget_after(before);
                    refused.push(error);
                }
            }
        }
        let windows = reservoir.into_windows(format);
        wearers.extend((!windows.is_empty()).then_some(Unlabelled { name, windows }));
    }
    let mut errors = refused.into_iter().chain(passed_over);
    if wearers.is_empty() {
        return Err(errors.next().unwrap_or_else(|| Fault::NoRecordings.at(path)));
    }
    let skip = |error| match error {
        Error::File { path, line: Some(line), fault } => Skipped { path, reason: format!("line {line}: {fault}") },
        Error::File { path, line: None, fault } => Skipped { path, reason: fault.to_string() },
        other => Skipped { path: path.into(), reason: other.to_string() },
    };
    Ok((wearers, errors.map(skip).collect()))
}

impl fmt::Display for Skipped {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.path.display(), self.reason)
    }
}
