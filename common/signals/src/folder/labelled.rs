//! A data set with its labels.

use std::collections::BTreeSet;
use std::path::Path;

use rayon::prelude::*;
use serde::Serialize;

use super::by_wearer;
use crate::data_set::keep_present_classes;
use crate::files::{self, Source};
use crate::import::catalogue::{Catalogue, recording_name};
use crate::import::diary::Diary;
use crate::import::labels::{Classes, Stretches};
use crate::import::pace::median;
use crate::import::sample::{Sensor, other_channels};
use crate::import::table::{Labels, Request};
use crate::{DataSet, Error, Fault, ReadOptions, Recording, Report, Result, Wearer, WindowFormat, Windows, public};

/// Reads a public data set, known by its layout, or a folder of recordings. Either may be a zip archive.
pub fn read_data_set(path: impl AsRef<Path>, options: &ReadOptions) -> Result<DataSet> {
    read(path.as_ref(), options, Keep::Samples)
}

/// What `capmatch inspect` says of a data set.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Overview {
    pub wearers: Vec<String>,
    pub classes: Vec<String>,
    pub windows: usize,
    pub rate_hz: f64,
    pub channels: Vec<String>,
    /// In the order of `wearers`.
    pub windows_per_wearer: Vec<usize>,
    /// In the order of `classes`.
    pub windows_per_class: Vec<usize>,
    pub warnings: Vec<String>,
}

/// Reads as [`read_data_set`] does, but keeps no samples of a folder of recordings.
pub fn inspect_data_set(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Overview> {
    let DataSet { format, classes, wearers, warnings, .. } = read(path.as_ref(), options, Keep::Labels)?;
    let mut windows_per_class = vec![0; classes.len()];
    wearers.iter().flat_map(|wearer| wearer.labels.iter().flatten()).for_each(|&class| windows_per_class[class] += 1);
    let windows_per_wearer: Vec<usize> = wearers.iter().map(|wearer| wearer.labels.len()).collect();
    Ok(Overview {
        wearers: wearers.into_iter().map(|wearer| wearer.name).collect(),
        classes,
        windows: windows_per_wearer.iter().sum(),
        rate_hz: format.rate_hz,
        channels: format.channels,
        windows_per_wearer,
        windows_per_class,
        warnings,
    })
}

#[derive(Clone, Copy, PartialEq)]
enum Keep {
    Samples,
    Labels,
}

fn read(path: &Path, options: &ReadOptions, keep: Keep) -> Result<DataSet> {
    let sources = files::list(path)?;
    if let Some(data) = public::read(path, &sources, options)? {
        return Ok(data);
    }
    let stated = stated_channels(options);
    let request = Request { other_channels: &other_channels(&stated), labels: Labels::Read, ..Request::new(options) };
    let catalogue = |(name, sources): (String, Vec<Source>)| (name, Catalogue::of(&sources, request));
    let mut catalogues: Vec<(String, Catalogue)> = by_wearer(path, sources).into_par_iter().map(catalogue).collect();
    let (mut warnings, mut left_out) = (Vec::new(), Vec::new());
    for (_, catalogue) in &mut catalogues {
        if !catalogue.refused.is_empty() {
            return Err(catalogue.refused.remove(0));
        }
        left_out.append(&mut catalogue.passed_over);
        let without_acceleration = catalogue
            .recordings
            .extract_if(.., |recording| stated.is_empty() && recording.acceleration_track().is_none());
        left_out.extend(without_acceleration.map(|recording| Fault::NoAcceleration.at(recording.path())));
    }
    let recordings: Vec<&Recording> = catalogues.iter().flat_map(|(_, catalogue)| &catalogue.recordings).collect();
    let format = choose_format(&recordings, stated, options, &mut warnings)?;
    let cuts: Vec<_> = catalogues.par_iter().map(|(_, catalogue)| cut(&catalogue.recordings, &format, keep)).collect();

    let (mut classes, mut wearers) = (Classes::default(), Vec::new());
    for ((name, catalogue), cuts) in catalogues.iter().zip(cuts) {
        let (windows, cuts, too_short) = cuts?;
        left_out.splice(..0, too_short);
        let labels = label(&cuts, &catalogue.diaries, &format, options, &mut classes, &mut warnings)?;
        wearers.extend((!labels.is_empty()).then(|| Wearer { name: name.clone(), windows, labels }));
    }
    if wearers.is_empty() {
        return Err(left_out.into_iter().next().unwrap_or_else(|| Fault::NoRecordings.at(path)));
    }
    warnings.extend(left_out.iter().map(|error| format!("left out {error}")));
    let mut seen = BTreeSet::new();
    warnings.retain(|warning| seen.insert(warning.clone()));
    let classes = keep_present_classes(&classes.names(), &mut wearers);
    let name = path
        .canonicalize()
        .ok()
        .and_then(|path| Some(path.file_name()?.to_string_lossy().into_owned()))
        .unwrap_or_default();
    Ok(DataSet { name, format, classes, wearers, official_test_wearers: Vec::new(), synthetic: false, warnings })
}

/// `--channels`, with each sensor spelled out as its three axes.
pub(crate) fn stated_channels(options: &ReadOptions) -> Vec<String> {
    let spell = |name: &String| {
        let name = name.trim().to_lowercase();
        Sensor::ALL.into_iter().find(|sensor| sensor.name() == name).map_or(vec![name], axes)
    };
    options.windows.channels.iter().flat_map(spell).collect()
}

fn axes(sensor: Sensor) -> Vec<String> {
    ["x", "y", "z"].map(|axis| format!("{}_{axis}", sensor.name())).into()
}

/// The sensors that every recording has, at the rate that most have.
fn choose_format(
    recordings: &[&Recording],
    mut channels: Vec<String>,
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<WindowFormat> {
    if channels.is_empty() {
        let lacks_gravity = !recordings.is_empty() && !recordings.iter().any(|recording| recording.has_gravity());
        warnings
            .extend(lacks_gravity.then(|| {
                "no recording has gravity in its acceleration, so postures will be hard to tell apart".into()
            }));
        channels = axes(if lacks_gravity { Sensor::Linear } else { Sensor::Accel });
        let has_gyro = |recording: &&&Recording| recording.track(Sensor::Gyro).is_some();
        match recordings.iter().find(|recording| !has_gyro(recording)) {
            None => channels.extend(axes(Sensor::Gyro)),
            Some(lacking) if recordings.iter().any(|recording| has_gyro(&recording)) => {
                warnings.push(format!("{} has no gyroscope, so no recording's is used", lacking.path().display()));
            }
            Some(_) => {}
        }
    }
    let track = |recording: &&Recording| recording.acceleration_track().unwrap_or(recording.parts[0].survey.tracks[0]);
    let mut rates: Vec<f64> = recordings.iter().map(|recording| -1.0 / track(recording).step_seconds).collect();
    // Negated, so that between two equally common rates the lower is taken.
    let recorded = median(&mut rates).map_or(50.0, |rate| nominal_rate(-rate));
    let rate_hz = options.rate_hz.unwrap_or_else(|| {
        warnings.extend(
            (recorded > 128.0)
                .then(|| format!("the recordings' {recorded} Hz is lowered to 50 Hz; --rate chooses another")),
        );
        if recorded > 128.0 { 50.0 } else { recorded }
    });
    let length = options.windows.length.unwrap_or(128);
    let format = WindowFormat { channels, rate_hz, length, hop: length / 2 };
    format.check().map(|()| format)
}

/// Sensors run a percent or two off the rate that they were set to.
fn nominal_rate(measured: f64) -> f64 {
    let usual = [
        10.0, 12.5, 20.0, 25.0, 30.0, 32.0, 40.0, 50.0, 51.2, 52.0, 60.0, 64.0, 80.0, 100.0, 102.4, 104.0, 120.0, 128.0,
    ];
    let error = |rate: &f64| (measured / rate - 1.0).abs();
    usual
        .into_iter()
        .filter(|rate| error(rate) < 0.02)
        .min_by(|a, b| error(a).total_cmp(&error(b)))
        .unwrap_or(measured.round().max(1.0))
}

/// One recording after it has been cut.
struct Cut<'a> {
    path: &'a Path,
    starts: Vec<f64>,
    /// When its column of labels changes, and to which of its spellings.
    column: Vec<(f64, Option<u16>)>,
    report: Report,
}

/// A wearer's windows, each recording's share of them, and the recordings too short to give any.
fn cut<'a>(
    recordings: &'a [Recording],
    format: &WindowFormat,
    keep: Keep,
) -> Result<(Windows, Vec<Cut<'a>>, Vec<Error>)> {
    let (mut windows, mut cuts, mut too_short) = (Windows::new(format.clone()), Vec::new(), Vec::new());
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
            if keep == Keep::Samples {
                windows.push_at(window.values, window.start_seconds, window.continues_chain);
            }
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
fn label(
    cuts: &[Cut],
    diaries: &[Diary],
    format: &WindowFormat,
    options: &ReadOptions,
    classes: &mut Classes,
    warnings: &mut Vec<String>,
) -> Result<Vec<Option<usize>>> {
    let mut from_diaries: Vec<Option<Vec<Option<usize>>>> = vec![None; cuts.len()];
    for diary in diaries.iter().filter(|_| !cuts.is_empty()) {
        let mut covers_any = false;
        for index in subjects(diary, cuts)? {
            let Cut { starts, report, .. } = &cuts[index];
            let mut placed = diary.place(report, options, classes)?;
            warnings.append(&mut placed.warnings);
            if placed.covered > 0.0 {
                covers_any = true;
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
    for (Cut { path, starts, column, report }, from_diary) in cuts.iter().zip(from_diaries) {
        warnings.extend_from_slice(&report.warnings);
        let names = &report.spellings.names;
        if let Some(from_diary) = from_diary {
            warnings.extend(
                (!names.is_empty())
                    .then(|| format!("{}: its diary is used, and its column of labels is not", path.display())),
            );
            labels.extend(from_diary);
        } else {
            let stretches = column
                .iter()
                .map(|&(seconds, label)| (seconds, label.map(|label| classes.index_of(&names[usize::from(label)]))));
            let stretches = Stretches(stretches.collect());
            labels.extend(starts.iter().map(|&start| stretches.label(start, format)));
        }
    }
    Ok(labels)
}

/// The recordings that a diary is about: the one that it is named after, else all in and under its folder.
fn subjects(diary: &Diary, cuts: &[Cut]) -> Result<Vec<usize>> {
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
