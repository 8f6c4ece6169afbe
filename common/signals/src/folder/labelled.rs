//! A data set with its labels.

use std::collections::BTreeSet;
use std::path::Path;

use rayon::prelude::*;
use serde::Serialize;

use super::by_wearer;
use super::cuts::{cut, label};
use crate::data_set::keep_present_classes;
use crate::files::{self, Source};
use crate::import::catalogue::Catalogue;
use crate::import::labels::Classes;
use crate::import::pace::median;
use crate::import::reader::{Labels, Request};
use crate::import::sample::{Sensor, axes, other_channels, stated_channels};
use crate::{DataSet, Fault, ReadOptions, Recording, Result, Wearer, WindowFormat, public};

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
    let stated = stated_channels(&options.windows.channels);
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
    let cuts: Vec<_> = catalogues
        .par_iter()
        .map(|(_, catalogue)| cut(&catalogue.recordings, &format, |_| keep == Keep::Samples))
        .collect();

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
