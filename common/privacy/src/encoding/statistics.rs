//! Counts, sums and losses in fixed point. The step is a power of two of at most 1, so whole numbers stay exact.

use rand::{Rng, RngExt};

use super::{EncodingError, check_count, check_limit, longs, scale_back};
use crate::Ring;

#[derive(Clone, Debug)]
pub(super) struct StatisticsCode {
    length: usize,
    bound: f32,
    steps_per_unit: f64,
    /// 64 bits a value in place of 32.
    wide: bool,
}

impl StatisticsCode {
    pub(super) fn new(length: usize, bound: f32, cohort: usize) -> Result<Self, EncodingError> {
        let bound = check_limit(PART, length, bound)?;
        for (wide, largest_sum) in [(false, i64::from(i32::MAX)), (true, 1 << f64::MANTISSA_DIGITS)] {
            let room = (largest_sum / cohort as i64) as f64;
            let mut powers = (0..=64).rev().map(|exponent| libm::ldexp(1.0, exponent));
            if let Some(steps_per_unit) = powers.find(|power| f64::from(bound) * power <= room) {
                return Ok(Self { length, bound, steps_per_unit, wide });
            }
        }
        Err(EncodingError::Overflow { bound, cohort })
    }

    pub(super) fn ring(&self) -> Ring {
        let (longs, words) = if self.wide { (self.length, 0) } else { (0, self.length) };
        Ring { longs, words, shorts: 0 }
    }

    pub(super) fn encode(&self, values: &[f32], rng: &mut impl Rng, out: &mut Vec<u8>) -> Result<(), EncodingError> {
        check_count(PART, self.length, values.len())?;
        if !values.iter().all(|value| value.abs() <= self.bound) {
            return Err(EncodingError::Value { part: PART });
        }
        for &value in values {
            let steps = f64::from(value) * self.steps_per_unit;
            let below = steps.floor();
            let rounded = below as i64 + i64::from(f64::from(rng.random::<f32>()) < steps - below);
            if self.wide { out.extend(rounded.to_le_bytes()) } else { out.extend((rounded as i32).to_le_bytes()) }
        }
        Ok(())
    }

    pub(super) fn decode(&self, sum: &[u8], contributors: usize) -> Result<Vec<f32>, EncodingError> {
        let (levels, step) = ((f64::from(self.bound) * self.steps_per_unit).ceil() as i64, self.steps_per_unit.recip());
        if self.wide {
            return scale_back(longs(sum), levels, contributors, step);
        }
        scale_back(sum.as_chunks().0.iter().map(|&word| i32::from_le_bytes(word).into()), levels, contributors, step)
    }
}

const PART: &str = "statistics";
