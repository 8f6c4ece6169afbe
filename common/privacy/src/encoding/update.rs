//! A weight update in 16 bits a value: a shared random rotation, then unbiased rounding (Suresh et al. 2017).
//!
//! The rotation spreads the update's length evenly over its coordinates, so a few levels cover every one of them.

use rand::{Rng, RngExt};

use super::rotation::Rotation;
use super::{EncodingError, check_count, check_limit, scale_back};

#[derive(Clone, Debug)]
pub(super) struct UpdateCode {
    length: usize,
    norm: f64,
    rotation: Rotation,
    /// One site's integers lie within plus and minus this.
    levels: i32,
    step: f64,
}

impl UpdateCode {
    pub(super) fn new(length: usize, norm: f32, cohort: usize, seed: u64) -> Result<Self, EncodingError> {
        let norm = f64::from(check_limit(PART, length, norm)?);
        let levels = i32::from(i16::MAX) / cohort as i32;
        let largest = norm * (DEVIATIONS / (Rotation::block(length) as f64).sqrt()).min(1.0);
        Ok(Self { length, norm, rotation: Rotation::new(seed), levels, step: largest / f64::from(levels) })
    }

    pub(super) fn len(&self) -> usize {
        self.length
    }

    pub(super) fn encode(&self, update: &[f32], rng: &mut impl Rng, out: &mut Vec<u8>) -> Result<(), EncodingError> {
        check_count(PART, self.length, update.len())?;
        let norm = update.iter().map(|&value| f64::from(value) * f64::from(value)).sum::<f64>().sqrt();
        if !norm.is_finite() {
            return Err(EncodingError::Value { part: PART });
        }
        let scale = (self.norm / norm).min(1.0) / self.step * f64::from(1 << FRACTION_BITS);
        let mut fractions: Vec<f32> = update.iter().map(|&value| (f64::from(value) * scale) as f32).collect();
        self.rotation.forward(&mut fractions);

        let start = out.len();
        out.resize(start + 2 * self.length, 0);
        rng.fill(&mut out[start..]);
        let largest = self.levels << FRACTION_BITS;
        for (slot, fraction) in out[start..].as_chunks_mut().0.iter_mut().zip(fractions) {
            let dithered = (fraction as i32).clamp(-largest, largest) + i32::from(u16::from_le_bytes(*slot));
            *slot = ((dithered >> FRACTION_BITS) as i16).to_le_bytes();
        }
        Ok(())
    }

    pub(super) fn decode(&self, sum: &[u8], contributors: usize) -> Result<Vec<f32>, EncodingError> {
        let integers = sum.as_chunks().0.iter().map(|&short| i16::from_le_bytes(short).into());
        let mut update = scale_back(integers, self.levels.into(), contributors, self.step)?;
        self.rotation.backward(&mut update);
        Ok(update)
    }
}

const PART: &str = "update";
const FRACTION_BITS: u32 = 16;
/// A rotated coordinate is sub-Gaussian, and passes this many deviations with a chance below 1e-5. It is then clamped.
const DEVIATIONS: f64 = 5.0;
