//! From uneven timestamps to an even grid, whose point n lies n steps after time zero.

use std::collections::VecDeque;
use std::f64::consts::PI;

use super::sample::Track;

/// Three axes, or one value, and padding for the vector unit.
pub type Values = [f32; 4];

/// Interpolates linearly. A faster sensor is interpolated to a multiple of the rate and low-pass filtered, so that
/// what the grid cannot hold does not fold back into it.
pub struct Resampler {
    longest_step: f64,
    /// Points of the fine grid for each point given out, and a second.
    factor: i64,
    fine_hz: f64,
    taps: Vec<f32>,
    last: Option<(f64, Values)>,
    next_fine: i64,
    next_out: i64,
    /// The fine grid's latest values in the present run.
    recent: Vec<Values>,
    pub ready: VecDeque<(i64, Values)>,
    /// Samples dropped for coming no later than the one before.
    pub repeats: u64,
}

impl Resampler {
    pub fn new(track: Track, rate_hz: f64) -> Self {
        let factor = (1.0 / (track.step_seconds * rate_hz) - 0.2).ceil().clamp(1.0, 1000.0) as i64;
        Self {
            longest_step: track.longest_step(),
            factor,
            fine_hz: rate_hz * factor as f64,
            taps: low_pass(factor),
            last: None,
            next_fine: 0,
            next_out: 0,
            recent: Vec::new(),
            ready: VecDeque::new(),
            repeats: 0,
        }
    }

    #[inline]
    pub fn push(&mut self, seconds: f64, values: Values) {
        let position = seconds * self.fine_hz;
        let (from, before) = match self.last {
            Some((from, _)) if position <= from => {
                self.repeats += 1;
                return;
            }
            Some(last) if position - last.0 <= self.longest_step * self.fine_hz => last,
            _ => {
                self.end_run();
                self.next_fine = (position - SLACK).ceil() as i64;
                self.next_out = (self.next_fine + self.factor - 1).div_euclid(self.factor);
                (position - 1.0, values)
            }
        };
        while self.next_fine as f64 <= position + SLACK {
            let ahead = self.next_fine as f64 - position;
            let back = if ahead > -SLACK { 0.0 } else { (ahead / (from - position)) as f32 };
            self.add_fine(std::array::from_fn(|axis| values[axis] + (before[axis] - values[axis]) * back));
        }
        self.last = Some((position, values));
    }

    /// Gives out the points that the filter still holds.
    pub fn end_run(&mut self) {
        if let Some(&last) = self.recent.last() {
            (0..self.taps.len() / 2).for_each(|_| self.add_fine(last));
            self.recent.clear();
        }
    }

    #[inline]
    fn add_fine(&mut self, values: Values) {
        let (index, length) = (self.next_fine, self.taps.len());
        self.next_fine += 1;
        if self.factor == 1 {
            return self.ready.push_back((index, values));
        }
        if self.recent.is_empty() {
            self.recent.resize(length / 2, values);
        } else if self.recent.len() == 8 * length {
            self.recent.drain(..7 * length);
        }
        self.recent.push(values);
        if index - (length / 2) as i64 == self.next_out * self.factor {
            let mut sum = [0.0; 4];
            for (values, tap) in self.recent[self.recent.len() - length..].iter().zip(&self.taps) {
                sum = std::array::from_fn(|axis| sum[axis] + values[axis] * tap);
            }
            self.ready.push_back((self.next_out, sum));
            self.next_out += 1;
        }
    }
}

/// A sinc under a Hann window, which passes up to 0.38 of the lower rate and stops from 0.57 of it.
fn low_pass(factor: i64) -> Vec<f32> {
    let reach = 8 * factor;
    let tap = |offset: i64| {
        let angle = PI * 0.95 * offset as f64 / factor as f64;
        (if offset == 0 { 1.0 } else { angle.sin() / angle })
            * (0.5 + 0.5 * (PI * offset as f64 / (reach + 1) as f64).cos())
    };
    let total: f64 = (-reach..=reach).map(tap).sum();
    (-reach..=reach).map(|offset| (tap(offset) / total) as f32).collect()
}

/// A sample this close to a grid point, in steps, is on it: timestamps are rounded.
const SLACK: f64 = 1e-3;

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use proptest::prelude::*;

    use super::*;

    fn resample(from_hz: f64, times: impl Iterator<Item = f64>, signal: impl Fn(f64) -> f64) -> Vec<(i64, f32)> {
        let mut resampler = Resampler::new(Track { slot: 0, step_seconds: 1.0 / from_hz }, 50.0);
        times.for_each(|seconds| resampler.push(seconds, [signal(seconds) as f32; 4]));
        resampler.end_run();
        resampler.ready.iter().map(|&(index, values)| (index, values[0])).collect()
    }

    #[test]
    fn a_tone_above_the_new_rate_is_filtered_out_and_one_below_is_kept() {
        let slow = |seconds: f64| (TAU * 5.0 * seconds).sin();
        let points = resample(200.0, (0..=800).map(|row| f64::from(row) / 200.0), |seconds| {
            slow(seconds) + (TAU * 40.0 * seconds).sin()
        });
        assert_eq!((points[0].0, points.len()), (0, 201));
        assert!(
            points[10..190].iter().all(|&(index, value)| (f64::from(value) - slow(index as f64 / 50.0)).abs() < 0.01)
        );
    }

    proptest! {
        #![proptest_config(crate::testing::repeatable(64))]

        #[test]
        fn every_grid_point_is_given_once_and_none_in_a_gap(from_hz in 20.0..400.0_f64, start in -5.0..5.0, gap in 0.3..9.0) {
            let run = |start: f64| (0..100).map(move |row| start + f64::from(row) / from_hz);
            let (span, slack) = (99.0 / from_hz, SLACK / (from_hz / 50.0 - 0.2).ceil());
            let found: Vec<i64> = resample(from_hz, run(start).chain(run(start + span + gap)), |_| 1.0).iter().map(|point| point.0).collect();
            let within = |start: f64| (start * 50.0 - slack).ceil() as i64..=((start + span) * 50.0 + slack).floor() as i64;
            prop_assert_eq!(found, within(start).chain(within(start + span + gap)).collect::<Vec<_>>());
        }
    }
}
