//! One recording: a file, or several that each hold some of its sensors.

use std::path::Path;

use jiff::tz::TimeZone;

use super::assignment::{assign, guess_acceleration_scale};
use super::calendar::Calendar;
use super::cutter::Window;
use super::pace::median;
use super::reader::{Labels, Request, Survey};
use super::sample::{FASTEST_TURN, Sample, Sensor, Track, magnitude, other_channels};
use super::samples::{Feed, Report, Samples};
use super::table::Table;
use crate::error::InFile;
use crate::files::Source;
use crate::{Error, Fault, GyroUnit, ReadOptions, Result, WindowFormat};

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
