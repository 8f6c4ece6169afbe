//! One wearer's own recordings and labels, read for a model that already exists.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use rand::seq::SliceRandom;

use super::cuts::{cut, label};
use crate::import::catalogue::Catalogue;
use crate::import::diary::Diary;
use crate::import::labels::{Classes, find_class};
use crate::import::reader::{Labels, Request};
use crate::import::sample::other_channels;
use crate::{Calendar, Error, Fault, ReadOptions, Result, WindowFormat, Windows, files, seeded};

pub struct Personal {
    pub windows: Windows,
    /// For each window, an index into the model's classes.
    pub labels: Vec<Option<usize>>,
    pub warnings: Vec<String>,
    /// For each window, an index into `recordings`.
    origins: Vec<usize>,
    recordings: Vec<(PathBuf, Option<Calendar>)>,
}

/// Where a window was recorded.
pub struct Place<'a> {
    /// As a diary's `recording` column names it.
    pub recording: &'a Path,
    pub calendar: Option<&'a Calendar>,
}

impl Personal {
    /// Takes everything under `path` as one wearer's, with the labels that lie there and those of `diary`.
    ///
    /// It keeps at most `most_windows`, in unbroken stretches, and favours the labelled ones.
    pub fn read(
        path: &Path,
        diary: Option<&Path>,
        format: &WindowFormat,
        classes: &[String],
        options: &ReadOptions,
        most_windows: usize,
    ) -> Result<Self> {
        let other_channels = &other_channels(&format.channels);
        let request = Request { other_channels, labels: Labels::Read, ..Request::new(options) };
        let Catalogue { recordings, diaries, refused, passed_over } = Catalogue::of(&files::list(path)?, request);
        refused.into_iter().next().map_or(Ok(()), Err)?;
        let mut given = diary.map_or(Ok(Vec::new()), |diary| read_diary(diary, request))?;
        given.extend(diaries.into_iter().filter(|found| Some(found.path.as_path()) != diary));
        let recordings: Vec<_> =
            recordings.into_iter().map(|found| found.with_siblings(path, format, request)).collect();

        // The labels decide which windows are kept, and are known only once every recording has been read.
        let (_, cuts, too_short) = cut(&recordings, format, |_| false)?;
        let mut left_out = too_short.into_iter().chain(passed_over);
        if cuts.is_empty() {
            return Err(left_out.next().unwrap_or_else(|| Fault::NoRecordings.at(path)));
        }
        let (mut found, mut warnings) = (Classes::default(), Vec::new());
        let labels = label(&cuts, &given, format, options, &mut found, &mut warnings)?;
        let labels = renumber(labels, &found.names(), classes, &mut warnings)
            .map_err(|fault| fault.at(diary.unwrap_or(path)))?;
        warnings.extend(left_out.map(|error| format!("left out {error}")));
        let mut seen = BTreeSet::new();
        warnings.retain(|warning| seen.insert(warning.clone()));

        let mut kept = choose(&labels, most_windows);
        let (windows, ..) = cut(&recordings, format, |index| kept.binary_search(&index).is_ok())?;
        // A file may have been cut short between the two readings.
        kept.truncate(windows.len());
        let origins: Vec<usize> =
            cuts.iter().enumerate().flat_map(|(origin, cut)| cut.starts.iter().map(move |_| origin)).collect();
        let root = if path.is_dir() { path } else { path.parent().unwrap_or(path) };
        let name = |path: &Path| path.strip_prefix(root).unwrap_or(path).to_owned();
        Ok(Self {
            windows,
            labels: kept.iter().map(|&index| labels[index]).collect(),
            warnings,
            origins: kept.iter().map(|&index| origins[index]).collect(),
            recordings: cuts.into_iter().map(|cut| (name(cut.path), cut.report.calendar)).collect(),
        })
    }

    pub fn place(&self, window: usize) -> Place<'_> {
        let (recording, calendar) = &self.recordings[self.origins[window]];
        Place { recording, calendar: calendar.as_ref() }
    }
}

fn read_diary(path: &Path, request: Request) -> Result<Vec<Diary>> {
    let Catalogue { diaries, refused, passed_over, .. } = Catalogue::of(&files::list(path)?, request);
    let is_empty = |error: &Error| matches!(error, Error::File { fault: Fault::EmptyDiary, .. });
    match refused.into_iter().next() {
        Some(error) => Err(error),
        None if diaries.is_empty() => Err(passed_over.into_iter().find(is_empty).unwrap_or(Fault::NoDiary.at(path))),
        None => Ok(diaries),
    }
}

/// From the classes `found` in the labels to those `known` to the model. The others become unlabelled.
fn renumber(
    labels: Vec<Option<usize>>,
    found: &[String],
    known: &[String],
    warnings: &mut Vec<String>,
) -> Result<Vec<Option<usize>>, Fault> {
    let places: Vec<Option<usize>> = found.iter().map(|name| find_class(known, name)).collect();
    let unknown: Vec<String> =
        found.iter().zip(&places).filter(|(_, place)| place.is_none()).map(|(name, _)| name.clone()).collect();
    if !unknown.is_empty() {
        if unknown.len() == found.len() {
            return Err(Fault::UnknownClasses { found: unknown, known: known.into() });
        }
        let (unknown, known) = (unknown.join(", "), known.join(", "));
        warnings.push(format!("labels that the model does not know are not used: {unknown}; it knows {known}"));
    }
    Ok(labels.into_iter().map(|label| places[label?]).collect())
}

/// At most `most` windows, in order. Each class gives a stretch in turn, so that a long night cannot crowd out a
/// short walk, and the unlabelled time gives as many as all classes together.
fn choose(labels: &[Option<usize>], most: usize) -> Vec<usize> {
    let mut by_class: BTreeMap<Option<usize>, Vec<usize>> = BTreeMap::new();
    for (stretch, labels) in labels.chunks(STRETCH).enumerate() {
        for class in labels.iter().collect::<BTreeSet<_>>() {
            by_class.entry(*class).or_default().push(stretch);
        }
    }
    let (classes, mut rng) = (by_class.keys().flatten().count(), seeded(0, "personal stretches"));
    let mut turns = vec![usize::MAX; labels.len().div_ceil(STRETCH)];
    for (class, stretches) in &mut by_class {
        stretches.shuffle(&mut rng);
        for (rank, &stretch) in stretches.iter().enumerate() {
            turns[stretch] = turns[stretch].min(if class.is_some() { rank * classes } else { rank + classes });
        }
    }
    let mut windows: Vec<usize> = (0..labels.len()).collect();
    windows.sort_by_key(|window| turns[window / STRETCH]);
    windows.truncate(most);
    windows.sort_unstable();
    windows
}

/// In windows: long enough to smooth along.
const STRETCH: usize = 16;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_recording_keeps_its_rare_labels_and_some_of_everything_else() {
        let mut labels = [vec![Some(0); 20_000], vec![None; 20_000]].concat();
        labels[30_001] = Some(1);
        let kept = choose(&labels, 640);
        let count = |label| kept.iter().filter(|&&window| labels[window] == label).count();
        assert_eq!((kept.len(), count(Some(1))), (640, 1));
        assert!(count(Some(0)) > 150 && count(None) > 300);
        assert_eq!(choose(&labels[..50], 640), Vec::from_iter(0..50));
    }
}
