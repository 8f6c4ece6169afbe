//! One wearer's recordings cut into windows, and the labels that are then laid over those.

use std::path::Path;

use crate::import::catalogue::recording_name;
use crate::import::diary::Diary;
use crate::import::labels::{Classes, Stretches};
use crate::import::reader::Labels;
use crate::import::sample::Sensor;
use crate::{Error, Fault, ReadOptions, Recording, Report, Result, WindowFormat, Windows};

/// One recording after it has been cut.
pub struct Cut<'a> {
    pub path: &'a Path,
    pub starts: Vec<f64>,
    /// When its column of labels changes, and to which of its spellings.
    column: Vec<(f64, Option<u16>)>,
    pub report: Report,
}

/// A wearer's windows, each recording's share of them, and the recordings too short to give any.
///
/// `keep` is asked of each window by its place among all of the wearer's.
pub fn cut<'a>(
    recordings: &'a [Recording],
    format: &WindowFormat,
    keep: impl Fn(usize) -> bool,
) -> Result<(Windows, Vec<Cut<'a>>, Vec<Error>)> {
    let (mut windows, mut cuts, mut too_short) = (Windows::new(format.clone()), Vec::new(), Vec::new());
    let (mut seen, mut last_kept) = (0, None);
    for recording in recordings {
        let (mut starts, mut column) = (Vec::new(), Vec::<(f64, Option<u16>)>::new());
        let observe = |sample: &crate::Sample| {
            let is_main =
                sample.axes(Sensor::Accel).or(sample.axes(Sensor::Linear)).is_some() || sample.label.is_some();
            if is_main
                && column.last().is_none_or(|&(seconds, label)| label != sample.label && seconds < sample.seconds)
            {
                column.push((sample.seconds, sample.label));
            }
        };
        let read = recording.cut_with(format, Labels::Read, observe, |window| {
            starts.push(window.start_seconds);
            if keep(seen) {
                let follows = last_kept.replace(seen).is_some_and(|last| last + 1 == seen);
                windows.push_at(window.values, window.start_seconds, window.continues_chain && follows);
            }
            seen += 1;
            Ok::<_, Error>(())
        });
        match read {
            Ok(report) => cuts.push(Cut { path: recording.path(), starts, column, report }),
            Err(error @ Error::File { fault: Fault::NoWindows { .. }, .. }) => too_short.push(error),
            Err(error) => return Err(error),
        }
    }
    Ok((windows, cuts, too_short))
}

/// The label of each of a wearer's windows: from the diaries that cover its recording, else from its column.
pub fn label(
    cuts: &[Cut],
    diaries: &[Diary],
    format: &WindowFormat,
    options: &ReadOptions,
    classes: &mut Classes,
    warnings: &mut Vec<String>,
) -> Result<Vec<Option<usize>>> {
    let mut from_diaries: Vec<Option<Vec<Option<usize>>>> = vec![None; cuts.len()];
    // A diary that names its recordings holds answers about single moments, so the column keeps the other times.
    let mut keeps_column = vec![true; cuts.len()];
    for diary in diaries.iter().filter(|_| !cuts.is_empty()) {
        let mut covers_any = false;
        for index in subjects(diary, cuts)? {
            let Cut { starts, report, .. } = &cuts[index];
            let mut placed = diary.place(report, options, classes)?;
            warnings.append(&mut placed.warnings);
            if placed.covered > 0.0 {
                covers_any = true;
                keeps_column[index] &= diary.recording.is_some();
                let calendar = report.calendar.as_ref().filter(|_| placed.on_wall_clock);
                for (label, &start) in
                    from_diaries[index].get_or_insert_with(|| vec![None; starts.len()]).iter_mut().zip(starts)
                {
                    *label = label.or(placed
                        .stretches
                        .label(calendar.map_or(start, |calendar| calendar.wall_seconds(start)), format));
                }
            }
        }
        if !covers_any {
            return Err(Fault::DiaryMissesRecordings.at(&diary.path));
        }
    }
    let mut labels = Vec::new();
    for ((cut, from_diary), keeps_column) in cuts.iter().zip(from_diaries).zip(keeps_column) {
        let Cut { path, starts, column, report } = cut;
        warnings.extend_from_slice(&report.warnings);
        let names = &report.spellings.names;
        if !keeps_column && !names.is_empty() {
            warnings.push(format!("{}: its diary is used, and its column of labels is not", path.display()));
        }
        let stretches = column
            .iter()
            .filter(|_| keeps_column)
            .map(|&(seconds, label)| (seconds, label.map(|label| classes.index_of(&names[usize::from(label)]))));
        let stretches = Stretches(stretches.collect());
        labels.extend(starts.iter().enumerate().map(|(index, &start)| {
            from_diary.as_ref().and_then(|labels| labels[index]).or_else(|| stretches.label(start, format))
        }));
    }
    Ok(labels)
}

/// The recordings that a diary is about: the one that it names or is named after, else all in and under its folder.
fn subjects(diary: &Diary, cuts: &[Cut]) -> Result<Vec<usize>> {
    if let Some(name) = &diary.recording {
        let named = (0..cuts.len()).filter(|&index| cuts[index].path.ends_with(name));
        let nearest = named.min_by_key(|&index| cuts[index].path.components().count());
        return nearest.map(|index| vec![index]).ok_or_else(|| Fault::DiaryOfUnknown(name.clone()).at(&diary.path));
    }
    let is_packed = |folder: &&Path| folder.is_file() && !cuts.iter().any(|cut| cut.path.starts_with(folder));
    let file = diary.path.ancestors().skip(1).find(is_packed).unwrap_or(&diary.path);
    let folder = file.parent().unwrap_or(file);
    let near: Vec<usize> = (0..cuts.len()).filter(|&index| cuts[index].path.starts_with(folder)).collect();
    let near = if near.is_empty() { (0..cuts.len()).collect() } else { near };
    let own_name = recording_name(file);
    let own_name: Vec<&str> = own_name
        .split(' ')
        .filter(|word| !["diary", "label", "labels", "annotations", "activities"].contains(word))
        .collect();
    let is_named_after = |index: &usize| {
        let path = cuts[*index].path;
        let top = path.strip_prefix(folder).ok().and_then(|inner| inner.iter().next()).map_or(path, Path::new);
        !own_name.is_empty() && recording_name(top) == own_name.join(" ")
    };
    let named: Vec<usize> = near.iter().copied().filter(is_named_after).collect();
    let starts: Vec<f64> =
        near.iter().filter_map(|&index| Some(cuts[index].report.calendar.as_ref()?.wall_seconds(0.0))).collect();
    let is_one_day = starts.iter().all(|start| (start - starts[0]).abs() < 18.0 * 3600.0);
    let shares_a_clock = !starts.is_empty() && (diary.has_dates() || (diary.is_absolute() && is_one_day));
    match (named.is_empty(), near.len()) {
        (false, _) => Ok(named),
        (true, 1) => Ok(near),
        _ if shares_a_clock => Ok(near.into_iter().filter(|&index| cuts[index].report.calendar.is_some()).collect()),
        _ => Err(Fault::DiaryOfWhich.at(&diary.path)),
    }
}
