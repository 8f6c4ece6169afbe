//! Makes a file's times run forwards: through midnight, clock changes, restarts, wild readings and coarse clocks.

use std::collections::VecDeque;

use super::dates::DAY;
use super::pace::Pace;
use super::sample::Sample;
use crate::Fault;

/// Steps back of a few seconds are let through. The resampler drops the samples that they repeat.
pub struct Clock {
    pace: Pace,
    face: Face,
    /// Added to each reading.
    offset: f64,
    /// The last reading believed, and the first since the clock last started.
    last: Option<f64>,
    start: f64,
    /// A sample whose time jumped, until the next one bears it out.
    suspect: Option<Sample>,
    /// Samples that share one reading of a coarse clock.
    sharing: Vec<Sample>,
    ready: VecDeque<Sample>,
    /// When the clock was set, and by how much.
    pub changes: Vec<(f64, f64)>,
    pub restarts: u64,
    pub wild_readings: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Face {
    /// A number, which may overflow after this many seconds.
    Counter {
        period: f64,
    },
    TimeOfDay,
    LocalDate,
}

impl Clock {
    pub fn new(pace: Pace, face: Face) -> Self {
        Self {
            pace,
            face,
            offset: 0.0,
            last: None,
            start: 0.0,
            suspect: None,
            sharing: Vec::new(),
            ready: VecDeque::new(),
            changes: Vec::new(),
            restarts: 0,
            wild_readings: 0,
        }
    }

    #[inline]
    pub fn push(&mut self, sample: Sample) -> Result<(), Fault> {
        let reach = (5.0 * self.pace.tick.unwrap_or(self.pace.step)).max(1.0);
        let follows = |earlier: f64| (sample.seconds - earlier).abs() <= reach;
        if let Some(suspect) = self.suspect.take() {
            if self.last.is_some_and(follows) {
                self.wild_readings += 1;
            } else {
                self.jump_to(suspect.seconds, reach)?;
                self.accept(suspect)?;
            }
        }
        if self.last.is_none_or(follows) {
            return self.accept(sample);
        }
        self.suspect = Some(sample);
        Ok(())
    }

    pub fn finish(&mut self) {
        self.wild_readings += u64::from(self.suspect.take().is_some());
        self.spread();
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Sample> {
        self.ready.pop_front()
    }

    #[inline]
    fn accept(&mut self, mut sample: Sample) -> Result<(), Fault> {
        if self.last.replace(sample.seconds).is_none() {
            self.start = sample.seconds;
        }
        sample.seconds += self.offset;
        if self.pace.tick.is_none() {
            self.ready.push_back(sample);
            return Ok(());
        }
        if self.sharing.first().is_some_and(|first| first.seconds != sample.seconds) {
            self.spread();
        }
        self.sharing.push(sample);
        if self.sharing.len() > 100_000 {
            Err(Fault::Limit { what: "the number of rows with one time", limit: "100,000" })
        } else {
            Ok(())
        }
    }

    /// Spaces samples evenly over the tick that they share. A recording starts part of the way through its first.
    fn spread(&mut self) {
        let (Some(tick), Some(first)) = (self.pace.tick, self.sharing.first()) else { return };
        let count = self.sharing.len() as f64;
        let step = if count * self.pace.step < 0.8 * tick { self.pace.step } else { tick / count };
        let lead = if first.seconds == self.start + self.offset { tick - count * step } else { 0.0 };
        for (index, mut sample) in self.sharing.drain(..).enumerate() {
            sample.seconds += lead + index as f64 * step;
            self.ready.push_back(sample);
        }
    }

    fn jump_to(&mut self, reading: f64, reach: f64) -> Result<(), Fault> {
        let Some(last) = self.last else { return Ok(()) };
        let step = reading - last;
        let is_seamless = |added: f64| (0.0..=reach).contains(&(step + added));
        let half_hours = (-step / 1800.0).round() * 1800.0;
        let is_at_night = reading.rem_euclid(3600.0) <= reach && reading.rem_euclid(DAY) < 5.0 * 3600.0;
        let (added, is_set) = match self.face {
            Face::Counter { period } if is_seamless(period) => (period, false),
            Face::TimeOfDay if is_seamless(DAY / 2.0) => (DAY / 2.0, false),
            Face::TimeOfDay if step < -2.0 * 3600.0 => (DAY, false),
            Face::TimeOfDay | Face::LocalDate if half_hours == -3600.0 && is_seamless(half_hours) && is_at_night => {
                (half_hours, true)
            }
            _ if step > 0.0 => return Ok(()),
            _ if half_hours > 0.0 && is_seamless(half_hours) => (half_hours, true),
            _ if step > -30.0 && reading > self.start + reach => return Ok(()),
            // Whole seconds, so that two sensors' files move alike.
            _ => {
                (self.restarts, self.start) = (self.restarts + 1, reading);
                ((reach - step).ceil(), true)
            }
        };
        self.offset += added;
        if is_set {
            self.changes.push((reading + self.offset, -added));
        }
        if self.changes.len() > 1000 { Err(Fault::Unordered) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn repaired(face: Face, readings: &[f64]) -> Vec<f64> {
        let mut clock = Clock::new(
            Pace::of(readings).unwrap().map_or(Pace { step: 0.25, tick: None }, |pace| Pace { step: 0.25, ..pace }),
            face,
        );
        readings.iter().for_each(|&reading| clock.push(Sample::new(reading, None, None)).unwrap());
        clock.finish();
        std::iter::from_fn(|| clock.pop()).map(|sample| sample.seconds - readings[0]).collect()
    }

    const COUNTER: Face = Face::Counter { period: 4096.0 };
    const EVEN: [f64; 4] = [0.0, 0.25, 0.5, 0.75];

    #[test]
    fn midnight_overflow_and_both_clock_changes_leave_no_seam() {
        assert_eq!(repaired(Face::TimeOfDay, &[86_399.5, 86_399.75, 0.0, 0.25]), EVEN);
        assert_eq!(repaired(COUNTER, &[4095.5, 4095.75, 0.0, 0.25]), EVEN);
        assert_eq!(repaired(Face::LocalDate, &[10_799.5, 10_799.75, 7200.0, 7200.25]), EVEN);
        assert_eq!(repaired(Face::LocalDate, &[7199.5, 7199.75, 10_800.0, 10_800.25]), EVEN);
    }

    #[test]
    fn an_hour_missing_by_day_is_a_gap_and_a_restart_makes_one() {
        assert_eq!(
            repaired(Face::LocalDate, &[43_199.5, 43_199.75, 46_800.0, 46_800.25]),
            [0.0, 0.25, 3600.5, 3600.75]
        );
        assert_eq!(repaired(COUNTER, &[100.0, 100.25, 0.0, 0.25]), [0.0, 0.25, 2.0, 2.25]);
    }

    #[test]
    fn a_lone_wild_reading_is_dropped() {
        assert_eq!(repaired(COUNTER, &[50.0, 50.25, 9e8, 50.5, 0.0, 50.75]), EVEN);
    }

    #[test]
    fn samples_that_share_a_second_are_spread_over_it() {
        let readings = [5.0, 5.0, 6.0, 6.0, 6.0, 6.0, 7.0, 7.0, 7.0, 7.0, 8.0, 8.0, 8.0, 8.0, 9.0];
        assert_eq!(repaired(COUNTER, &readings), (2..17).map(|quarter| f64::from(quarter) / 4.0).collect::<Vec<_>>());
    }
}
