//! One file's samples, in order of time.

use std::path::Path;

use super::clock::Clock;
use super::cwa::CwaRows;
use super::reader::{Findings, Opened, Request, Rows, Survey};
use super::rows::TextRows;
use super::sample::{Sample, Track};
use super::text::peek;
use crate::error::InFile;
use crate::files::Stream;
use crate::{Fault, Result};

pub struct Table {
    pub survey: Survey,
    rows: Box<dyn Rows>,
    clock: Clock,
    is_finished: bool,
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
