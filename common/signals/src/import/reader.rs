//! What the reader of each kind of file is asked for, and what it gives back.

use std::path::PathBuf;

use super::calendar::Calendar;
use super::clock::Face;
use super::labels::Spellings;
use super::pace::Pace;
use super::sample::{Sample, Sensor, Track};
use crate::{ReadOptions, Result};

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
