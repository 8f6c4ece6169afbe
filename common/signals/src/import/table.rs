//! One file's samples, in order of time.

use std::path::{Path, PathBuf};

use super::calendar::Calendar;
use super::clock::{Clock, Face};
use super::cwa::CwaRows;
use super::labels::Spellings;
use super::pace::Pace;
use super::rows::TextRows;
use super::sample::{Sample, Sensor, Track};
use super::text::peek;
use crate::error::InFile;
use crate::files::Stream;
use crate::{Fault, ReadOptions, Result};

pub struct Table {
    pub survey: Survey,
    rows: Box<dyn Rows>,
    clock: Clock,
    is_finished: bool,
}

/// What the start of a file shows.
#[derive(Clone)]
pub struct Survey {
    pub path: PathBuf,
    pub format: &'static str,
    pub tracks: Vec<Track>,
    /// Sensors whose values are given as stored, because the file does not tell their unit.
    pub unitless: Vec<Sensor>,
    /// What its gravity sensor, if it has one, is multiplied by to give g.
    pub gravity_scale: Option<f64>,
    pub warnings: Vec<String>,
}

/// What to read of a file.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub options: &'a ReadOptions,
    /// Columns wanted beside the sensors.
    pub other_channels: &'a [String],
    pub labels: Labels,
    /// How many lines to judge the file by, before the first sample is given.
    pub survey_lines: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Labels {
    Read,
    Ignore,
}

/// A file's samples as stored.
pub trait Rows: Send {
    fn next_row(&mut self) -> Result<Option<Sample>>;
    /// From now on, reads only these tracks.
    fn keep(&mut self, tracks: &[Track]);
    fn finish(self: Box<Self>) -> Findings;
}

/// What reading a whole file showed.
#[derive(Default)]
pub struct Findings {
    /// Counts the file's own seconds.
    pub calendar: Option<Calendar>,
    pub damaged_rows: u64,
    pub spellings: Spellings,
    pub warnings: Vec<String>,
}

pub struct Opened {
    pub survey: Survey,
    pub rows: Box<dyn Rows>,
    pub pace: Pace,
    pub face: Face,
}

impl Table {
    pub fn open(stream: Stream, path: &Path, request: Request) -> Result<Self> {
        let (start, stream) = peek(stream).in_file(path)?;
        let Opened { survey, rows, pace, face } = match start[..] {
            [b'M', b'D', 0xfc, 0x03, ..] => CwaRows::open(stream, path),
            [0xd0, 0xcf, 0x11, 0xe0, ..] => Err(Fault::OldWorkbook.at(path)),
            _ => TextRows::open(stream, path, request),
        }?;
        Ok(Self { survey, rows, clock: Clock::new(pace, face), is_finished: false })
    }

    pub fn keep(&mut self, tracks: &[Track]) {
        self.rows.keep(tracks);
    }

    #[inline]
    pub fn next_sample(&mut self) -> Result<Option<Sample>> {
        loop {
            if let Some(sample) = self.clock.pop() {
                return Ok(Some(sample));
            }
            if self.is_finished {
                return Ok(None);
            }
            if let Some(row) = self.rows.next_row()? {
                self.clock.push(row).in_file(&self.survey.path)?;
            } else {
                self.clock.finish();
                self.is_finished = true;
            }
        }
    }

    /// Each warning names the file.
    pub fn finish(self) -> Findings {
        let (mut findings, clock) = (self.rows.finish(), self.clock);
        if let Some(calendar) = &mut findings.calendar {
            clock.changes.iter().for_each(|&(seconds, change)| calendar.shift(seconds, change));
        }
        let counted = [
            (
                clock.changes.len() as u64 - clock.restarts,
                "times that the clock was set by whole hours or half hours, and was read on as unbroken",
            ),
            (clock.restarts, "times that the clock jumped back, and was read on after a gap"),
            (clock.wild_readings, "rows left out because their time is far from their neighbours'"),
        ];
        findings.damaged_rows += clock.wild_readings;
        findings
            .warnings
            .extend(counted.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("{what}: {count}")));
        findings
            .warnings
            .iter_mut()
            .for_each(|warning| *warning = format!("{}: {warning}", self.survey.path.display()));
        findings
    }
}

impl Survey {
    pub fn track(&self, slot: usize) -> Option<Track> {
        self.tracks.iter().copied().find(|track| track.slot == slot)
    }

    pub fn has(&self, sensor: Sensor) -> bool {
        self.track(sensor.slot()).is_some()
    }
}

impl<'a> Request<'a> {
    /// For the sensors of a stored file, without labels.
    pub fn new(options: &'a ReadOptions) -> Self {
        Self { options, other_channels: &[], labels: Labels::Ignore, survey_lines: 3000 }
    }
}
