//! A recording's files merged into one stream of samples, timed from its first acceleration.

use std::io::Read;
use std::path::Path;

use jiff::tz::TimeZone;

use super::assignment::{assign, guess_acceleration_scale};
use super::calendar::{Calendar, ClockKind};
use super::cutter::{Cutter, SLOWEST_SHARE};
use super::labels::Spellings;
use super::reader::Request;
use super::sample::{FASTEST_TURN, Sample, Sensor, Track, magnitude, other_channels};
use super::table::Table;
use crate::{Fault, ReadOptions, Result, WindowFormat};

pub struct Samples {
    /// The one with the acceleration is last, so that at equal times it follows the gravity to be added to it.
    feeds: Vec<Feed>,
    /// The first acceleration's time on the files' clock.
    origin: f64,
    latest: f64,
    /// The last gravity read, and until when it holds, if it is to be added back.
    gravity: Option<([f32; 3], f64)>,
    gravity_track: Option<Track>,
    stated_calendar: Option<Calendar>,
    zone: Option<TimeZone>,
    warnings: Vec<String>,
}

/// What reading a whole recording showed.
pub struct Report {
    /// From the first sample to the last.
    pub seconds: f64,
    /// None if the files have no wall clock.
    pub calendar: Option<Calendar>,
    /// Each names its file.
    pub warnings: Vec<String>,
    pub(crate) origin: f64,
    pub(crate) damaged_rows: u64,
    pub(crate) spellings: Spellings,
}

impl Samples {
    /// Reads a stream that is still being written. It waits for the first 128 lines, which it judges the format by.
    pub fn live(
        stream: impl Read + Send + 'static,
        name: &Path,
        format: &WindowFormat,
        options: &ReadOptions,
    ) -> Result<Self> {
        let request =
            Request { other_channels: &other_channels(&format.channels), survey_lines: 128, ..Request::new(options) };
        let table = Table::open(Box::new(stream), name, request)?;
        let survey = table.survey.clone();
        let mut feed = Feed::new(table, assign(&[&survey], &format.channels)?.concat());
        let mut warnings = Vec::new();
        for sensor in feed.unitless() {
            feed.scale(
                sensor,
                if sensor == Sensor::Gyro { 1.0 } else { guess_acceleration_scale(&survey, &[&survey], &mut warnings) },
            );
        }
        Self::new(vec![feed], None, options.time_zone.clone(), warnings)
    }

    pub(crate) fn new(
        mut feeds: Vec<Feed>,
        stated_calendar: Option<Calendar>,
        zone: Option<TimeZone>,
        mut warnings: Vec<String>,
    ) -> Result<Self> {
        feeds.sort_by_key(|feed| std::cmp::Reverse(feed.tracks.iter().map(|track| track.slot).min()));
        for feed in &mut feeds {
            let survey = &feed.table.survey;
            warnings.extend(survey.warnings.iter().map(|warning| format!("{}: {warning}", survey.path.display())));
            feed.advance()?;
        }
        let origin = feeds.last().and_then(|feed| feed.next).map_or(0.0, |first| first.seconds);
        let track = |sensor: Sensor| {
            feeds.iter().flat_map(|feed| &feed.tracks).find(|track| track.slot == sensor.slot()).copied()
        };
        let gravity_track =
            track(Sensor::Gravity).filter(|_| track(Sensor::Accel).is_none() && track(Sensor::Linear).is_some());
        Ok(Self { feeds, origin, latest: 0.0, gravity: None, gravity_track, stated_calendar, zone, warnings })
    }

    /// A cutter for these samples. Refuses a recording that is too slow for the model.
    pub fn cutter(&mut self, format: &WindowFormat) -> Result<Cutter> {
        format.check()?;
        let mut tracks: Vec<Track> = self.feeds.iter().flat_map(|feed| &feed.tracks).copied().collect();
        let is_motion =
            |track: &&Track| [Sensor::Accel, Sensor::Linear, Sensor::Gyro].map(Sensor::slot).contains(&track.slot);
        let rate_hz = 1.0 / tracks.iter().filter(is_motion).map(|track| track.step_seconds).fold(0.0, f64::max);
        let (path, model_hz) = (&self.feeds[self.feeds.len() - 1].table.survey.path, format.rate_hz);
        if rate_hz < SLOWEST_SHARE * model_hz {
            return Err(Fault::TooSlow { rate_hz, model_hz }.at(path));
        }
        if rate_hz < 0.8 * model_hz {
            let path = path.display();
            self.warnings.push(format!(
                "{path}: a sensor runs at {rate_hz:.1} Hz and the model at {model_hz} Hz, so quick movement is missing"
            ));
        }
        let linear = tracks.iter().find(|track| track.slot == Sensor::Linear.slot() && self.gravity_track.is_some());
        tracks.extend(linear.map(|&linear| Track { slot: Sensor::Accel.slot(), ..linear }));
        Cutter::for_tracks(format, &tracks)
    }

    /// What has been assumed so far.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    #[inline]
    pub fn next_sample(&mut self) -> Result<Option<Sample>> {
        let last = self.feeds.len() - 1;
        let mut index = 0;
        if last > 0 {
            // Only a merge needs to read ahead, which on a live stream would hold each sample back.
            self.feeds.iter_mut().try_for_each(Feed::advance)?;
            let time = |index: &usize| self.feeds[*index].next.as_ref().map_or(f64::INFINITY, |next| next.seconds);
            index = (0..=last).min_by(|a, b| time(a).total_cmp(&time(b))).unwrap_or(0);
        }
        self.feeds[index].advance()?;
        let Some(mut sample) = self.feeds[index].next.take() else { return Ok(None) };
        sample.seconds -= self.origin;
        if index == last {
            self.latest = self.latest.max(sample.seconds);
        } else {
            sample.label = None;
        }
        if let Some(track) = self.gravity_track {
            self.gravity =
                sample.axes(Sensor::Gravity).map(|axes| (axes, sample.seconds + track.longest_step())).or(self.gravity);
            if let (Some(linear), Some((gravity, _))) =
                (sample.axes(Sensor::Linear), self.gravity.filter(|held| sample.seconds <= held.1))
            {
                sample.set(Sensor::Accel, [0, 1, 2].map(|axis| linear[axis] + gravity[axis]));
            }
        }
        Ok(Some(sample))
    }

    pub fn finish(self) -> Report {
        let (mut warnings, mut main) = (self.warnings, Default::default());
        for feed in self.feeds {
            main = feed.table.finish();
            warnings.append(&mut main.warnings);
        }
        let calendar = self.stated_calendar.or(main.calendar).map(|mut calendar| {
            calendar.shifts.iter_mut().for_each(|shift| *shift = (shift.0 - self.origin, shift.1 + self.origin));
            if calendar.lacks_time_zone() {
                calendar.kind = ClockKind::Universal(self.zone);
            }
            calendar
        });
        Report {
            seconds: self.latest,
            calendar,
            warnings,
            origin: self.origin,
            damaged_rows: main.damaged_rows,
            spellings: main.spellings,
        }
    }
}

/// One file, and what is taken from it.
pub(crate) struct Feed {
    table: Table,
    tracks: Vec<Track>,
    /// For sensors whose unit was worked out from outside the file's first lines.
    scales: Vec<(Sensor, f32)>,
    next: Option<Sample>,
    impossible_turns: u32,
}

impl Feed {
    pub fn new(mut table: Table, tracks: Vec<Track>) -> Self {
        table.keep(&tracks);
        Self { table, tracks, scales: Vec::new(), next: None, impossible_turns: 0 }
    }

    pub fn unitless(&self) -> Vec<Sensor> {
        let is_read = |sensor: &Sensor| self.tracks.iter().any(|track| track.slot == sensor.slot());
        self.table.survey.unitless.iter().copied().filter(is_read).collect()
    }

    pub fn scale(&mut self, sensor: Sensor, scale: f64) {
        self.scales.push((sensor, scale as f32));
    }

    /// Fills `next`, unless the file has ended.
    #[inline]
    fn advance(&mut self) -> Result<()> {
        if self.next.is_some() {
            return Ok(());
        }
        self.next = self.table.next_sample()?;
        let Some(sample) = &mut self.next else { return Ok(()) };
        for &(sensor, scale) in &self.scales {
            let Some(axes) = sample.axes(sensor).map(|axes| axes.map(|axis| axis * scale)) else { continue };
            sample.set(sensor, axes);
            if sensor == Sensor::Gyro {
                let is_impossible = magnitude(axes) > FASTEST_TURN;
                self.impossible_turns =
                    if is_impossible { self.impossible_turns + 10 } else { self.impossible_turns.saturating_sub(1) };
            }
        }
        if self.impossible_turns > 1000 { Err(Fault::UnknownGyroUnit.at(&self.table.survey.path)) } else { Ok(()) }
    }
}
