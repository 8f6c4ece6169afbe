//! The distributed discrete Gaussian mechanism (Kairouz, Liu and Steinke 2021), for one wearer as the unit.
//!
//! The paper rounds at random, which lengthens the vector. The ring here is wide enough to round towards zero on a
//! very fine grid instead, and the length is then checked in integers: rounding adds nothing to the sensitivity.

use prio::dp::Rational;
use prio::dp::distributions::DiscreteGaussian;
use rand::{CryptoRng, RngExt};

use super::{EncodingError, longs, scale_back};
use crate::{Ring, Spend, fewest_honest};

#[derive(Clone, Debug)]
pub(super) struct NoisyCode {
    length: usize,
    /// Of one site's noise, in steps.
    deviation: u64,
}

impl NoisyCode {
    pub(super) fn new(length: usize, cohort: usize, spend: Spend) -> Result<Self, EncodingError> {
        let multiplier = spend.noise_multiplier();
        let deviation = (multiplier * CLIP_STEPS as f64 / (fewest_honest(cohort) as f64).sqrt()).floor() + 1.0;
        if !(SMALLEST_DEVIATION..=LARGEST_DEVIATION).contains(&deviation) {
            return Err(EncodingError::Noise(multiplier));
        }
        Ok(Self { length, deviation: deviation as u64 })
    }

    pub(super) fn ring(&self) -> Ring {
        Ring { longs: self.length, ..Ring::default() }
    }

    pub(super) fn encode(
        &self,
        rows: &[f32],
        rng: &mut impl CryptoRng,
        out: &mut Vec<u8>,
    ) -> Result<(), EncodingError> {
        let wearers = rows.len().div_ceil(self.length);
        super::check_count("statistics", wearers * self.length, rows.len())?;
        if wearers > MOST_WEARERS {
            return Err(EncodingError::Wearers { most: MOST_WEARERS, actual: wearers });
        }
        let deviation = Rational::from_unsigned(self.deviation, 1).expect("the denominator is not zero");
        let noise = DiscreteGaussian::new(deviation).expect("the denominator is not zero");
        let mut total: Vec<i64> = (0..self.length)
            .map(|_| i64::try_from(rng.sample(&noise)).expect("a draw is not a million deviations out"))
            .collect();
        for row in rows.chunks_exact(self.length) {
            total.iter_mut().zip(ClippedWearer::new(row).0).for_each(|(sum, steps)| *sum += steps);
        }
        out.extend(total.into_iter().flat_map(i64::to_le_bytes));
        Ok(())
    }

    pub(super) fn decode(&self, sum: &[u8], contributors: usize) -> Result<Vec<f32>, EncodingError> {
        let levels = MOST_WEARERS as i64 * CLIP_STEPS + NOISE_REACH * self.deviation as i64;
        scale_back(longs(sum), levels, contributors, (CLIP_STEPS as f64).recip())
    }
}

/// Integers whose Euclidean length is at most `CLIP_STEPS`, whatever they were made from.
struct ClippedWearer(Vec<i64>);

impl ClippedWearer {
    fn new(row: &[f32]) -> Self {
        let norm = row.iter().map(|&value| f64::from(value) * f64::from(value)).sum::<f64>().sqrt();
        // One step short, so that floating-point error cannot carry the result over the bound.
        let scale = (CLIP_STEPS - 1) as f64 / norm.max(1.0);
        let steps: Vec<i64> = row.iter().map(|&value| (f64::from(value) * scale) as i64).collect();
        let within =
            || steps.iter().map(|&step| i128::from(step).pow(2)).sum::<i128>() <= i128::from(CLIP_STEPS).pow(2);
        // An error here would tell the coordinator something about this wearer's data. Silence does not.
        if norm.is_finite() && within() { Self(steps) } else { Self(vec![0; row.len()]) }
    }
}

/// The clipping length, and so the sensitivity, in integer steps.
pub(super) const CLIP_STEPS: i64 = 1 << 20;
const MOST_WEARERS: usize = 1 << 20;
/// A sum of discrete Gaussians is not quite one. The paper's correction to the spend is below
/// 10 * cohort * length * exp(-pi^2 * deviation^2), which from this deviation on is far below the smallest `f64`.
const SMALLEST_DEVIATION: f64 = 16.0;
const LARGEST_DEVIATION: f64 = (1u64 << 40) as f64;
/// In deviations. Noise goes further with a chance below exp(-500).
const NOISE_REACH: i64 = 32;

const _: () = {
    let one_site = MOST_WEARERS as i64 * CLIP_STEPS + NOISE_REACH * LARGEST_DEVIATION as i64;
    assert!(one_site.checked_mul(crate::LARGEST_COHORT as i64).is_some(), "the largest sum fits the ring");
};
