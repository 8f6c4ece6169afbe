//! One recording: a file, or several that each hold some of its sensors.

use std::path::Path;

use jiff::tz::TimeZone;

use super::calendar::Calendar;
use super::catalogue::Catalogue;
use super::cutter::{Window, channel_slots};
use super::pace::median;
use super::sample::{Sample, Sensor, Track, magnitude, other_channels};
use super::samples::{Feed, Report, Samples};
use super::table::{Labels, Request, Survey, Table};
use crate::error::InFile;
use crate::files::{self, Source};
use crate::{AccelUnit, Error, Fault, GyroUnit, ReadOptions, Result, WindowFormat};

/// A recording that has been found and judged by its first lines, but not yet read.
#[derive(Clone)]
pub struct Recording {
    /// Never empty. Where two hold one sensor, the earlier is read.
    pub(crate) parts: Vec<Part>,
    pub(crate) options: ReadOptions,
    /// From files that the app writes beside the samples.
    pub(crate) stated_calendar: Option<Calendar>,
    pub(crate) stated_zone: Option<TimeZone>,
    pub(crate) warnings: Vec<String>,
}

#[derive(Clone)]
pub(crate) struct Part {
    pub source: Source,
    pub survey: Survey,
}

impl Recording {
    /// The one recording in a file, an archive or a folder.
    pub fn open(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        let path = path.as_ref();
        Catalogue::of(&files::list(path)?, Request::new(options)).only_recording(path)
    }

    /// As [`Self::open`], but a lone file that lacks one of the model's sensors is joined by the files beside it
    /// whose names differ only in the sensor.
    pub fn open_for(path: impl AsRef<Path>, format: &WindowFormat, options: &ReadOptions) -> Result<Self> {
        let path = path.as_ref();
        let request = Request { other_channels: &other_channels(&format.channels), ..Request::new(options) };
        let alone = Catalogue::of(&files::list(path)?, request).only_recording(path)?;
        Ok(alone.with_siblings(path, format, request))
    }

    /// Reads the recording through once, in bounded memory, and hands over each window as it is cut.
    pub fn cut<E: From<Error>>(
        &self,
        format: &WindowFormat,
        visit: impl FnMut(Window) -> Result<(), E>,
    ) -> Result<Report, E> {
        self.cut_with(format, Labels::Ignore, |_| {}, visit)
    }

    pub(crate) fn cut_with<E: From<Error>>(
        &self,
        format: &WindowFormat,
        labels: Labels,
        mut observe: impl FnMut(&Sample),
        mut visit: impl FnMut(Window) -> Result<(), E>,
    ) -> Result<Report, E> {
        let mut samples = self.samples(&format.channels, labels)?;
        let mut cutter = samples.cutter(format)?;
        let (mut windows, mut is_reading) = (0_u64, true);
        while is_reading {
            if let Some(sample) = samples.next_sample()? {
                observe(&sample);
                cutter.push(&sample);
            } else {
                cutter.finish();
                is_reading = false;
            }
            while let Some(window) = cutter.next_window() {
                windows += 1;
                visit(window)?;
            }
        }
        let mut report = samples.finish();
        if cutter.repeats() > 0 {
            report.warnings.push(format!(
                "{}: samples left out for repeating an earlier time: {}",
                self.path().display(),
                cutter.repeats()
            ));
        }
        if windows == 0 {
            let (seconds, window_seconds) = (report.seconds, format.window_seconds());
            return Err(Fault::NoWindows { seconds, window_seconds, warnings: report.warnings }.at(self.path()).into());
        }
        Ok(report)
    }

    pub(crate) fn samples(&self, channels: &[String], labels: Labels) -> Result<Samples> {
        let request = Request { other_channels: &other_channels(channels), labels, ..Request::new(&self.options) };
        let surveys: Vec<&Survey> = self.parts.iter().map(|part| &part.survey).collect();
        let mut warnings = self.warnings.clone();
        let mut feeds = Vec::new();
        for (part, tracks) in
            self.parts.iter().zip(assign(&surveys, channels)?).filter(|(_, tracks)| !tracks.is_empty())
        {
            let open = || Table::open(part.source.open().in_file(&part.source.path)?, &part.source.path, request);
            let mut feed = Feed::new(open()?, tracks);
            for sensor in feed.unitless() {
                let scale = match sensor {
                    Sensor::Gyro => guess_gyro_unit(&mut open()?, &mut warnings)?.radians_per_second(),
                    _ => guess_acceleration_scale(&part.survey, &surveys, &mut warnings),
                };
                feed.scale(sensor, scale);
            }
            feeds.push(feed);
        }
        Samples::new(
            feeds,
            self.stated_calendar.clone(),
            self.options.time_zone.clone().or(self.stated_zone.clone()),
            warnings,
        )
    }

    pub(crate) fn path(&self) -> &Path {
        &self.parts[0].source.path
    }

    pub(crate) fn track(&self, sensor: Sensor) -> Option<Track> {
        self.parts.iter().find_map(|part| part.survey.track(sensor.slot()))
    }

    /// Whether it has acceleration with gravity, in one sensor or in two to be added.
    pub(crate) fn has_gravity(&self) -> bool {
        self.track(Sensor::Accel).or(self.track(Sensor::Linear).and(self.track(Sensor::Gravity))).is_some()
    }

    pub(crate) fn acceleration_track(&self) -> Option<Track> {
        self.track(Sensor::Accel).or(self.track(Sensor::Linear))
    }

    pub(crate) fn with_siblings(self, path: &Path, format: &WindowFormat, request: Request) -> Self {
        let is_whole = |recording: &Self| {
            assign(&recording.parts.iter().map(|part| &part.survey).collect::<Vec<_>>(), &format.channels).is_ok()
        };
        if self.path() != path || is_whole(&self) {
            return self;
        }
        let mut joined = Catalogue::beside(path, request).recordings.into_iter();
        joined
            .find(|joined| is_whole(joined) && joined.parts.iter().any(|part| part.source.path == path))
            .unwrap_or(self)
    }
}

/// For each file, the tracks to read from it to make `channels`.
pub(crate) fn assign(surveys: &[&Survey], channels: &[String]) -> Result<Vec<Vec<Track>>> {
    let find = |slot: usize| surveys.iter().enumerate().find_map(|(index, survey)| Some((index, survey.track(slot)?)));
    let mut assigned = vec![Vec::new(); surveys.len()];
    for (channel, (slot, _)) in channels.iter().zip(channel_slots(channels)?) {
        let is_total = slot == Sensor::Accel.slot();
        let found = match (find(slot), find(Sensor::Linear.slot()), find(Sensor::Gravity.slot())) {
            (Some(found), ..) => vec![found],
            (None, Some(linear), Some(gravity)) if is_total => vec![linear, gravity],
            (None, Some(_), None) if is_total => return Err(Fault::NoGravity.at(&surveys[0].path)),
            _ => {
                let lacking = match Sensor::of_channel(channel) {
                    Some((Sensor::Gyro, _)) => format!("gyroscope ({channel})"),
                    Some((Sensor::Accel, _)) => format!("accelerometer ({channel})"),
                    _ => format!("channel {channel}"),
                };
                return Err(Fault::MissingChannel { lacking, needed: channels.join(", ") }.at(&surveys[0].path));
            }
        };
        for (index, track) in found {
            if !assigned[index].contains(&track) {
                assigned[index].push(track);
            }
        }
    }
    Ok(assigned)
}

/// Acceleration without gravity has no size to tell its unit by. An app writes it in the unit of its gravity.
pub(crate) fn guess_acceleration_scale(survey: &Survey, all: &[&Survey], warnings: &mut Vec<String>) -> f64 {
    let scale = all.iter().find_map(|survey| survey.gravity_scale);
    if scale.is_none() && survey.format != "xsens" {
        let path = survey.path.display();
        warnings
            .push(format!("{path}: nothing tells the unit of acceleration, so m/s2 is taken; --accel-unit settles it"));
    }
    scale.unwrap_or(AccelUnit::METRES_PER_SECOND_SQUARED.g())
}

/// Reads on until the wearer moves. A body turns at a few rad/s, which is tens or hundreds of deg/s.
fn guess_gyro_unit(table: &mut Table, warnings: &mut Vec<String>) -> Result<GyroUnit> {
    let (mut fast, mut while_moving) = (0, Vec::new());
    for _ in 0..200_000 {
        let Some(sample) = table.next_sample()? else { break };
        let Some(size) = sample.axes(Sensor::Gyro).map(magnitude) else { continue };
        fast += usize::from(size > FASTEST_TURN);
        if sample.acceleration().is_some_and(|axes| (magnitude(axes) - 1.0).abs() > 0.2) {
            while_moving.push(f64::from(size));
        }
        if fast >= 50 || while_moving.len() >= 500 {
            break;
        }
    }
    if fast < 50 && median(&mut while_moving).is_none_or(|size| size < 12.0) {
        return Ok(GyroUnit::RadiansPerSecond);
    }
    warnings.push(format!(
        "{}: rotation is taken to be in deg/s, from its size; --gyro-unit settles it",
        table.survey.path.display()
    ));
    Ok(GyroUnit::DegreesPerSecond)
}

/// In rad/s: the range of the usual gyroscope, 2000 deg/s.
pub(crate) const FASTEST_TURN: f32 = 35.0;
