//! Brings every descriptor to a common scale, fixed by the labelled data.

use crate::Result;
use crate::error::{check_finite, check_size};

#[derive(Clone, Debug, PartialEq)]
pub struct Standardiser {
    mean: Vec<f32>,
    deviation: Vec<f32>,
}

impl Standardiser {
    /// No standardised value is larger than this, whatever comes in.
    pub const BOUND: f32 = 6.0;

    /// `rows` is `[row, width]`.
    pub fn fit(rows: &[f32], width: usize) -> Self {
        let count = rows.len() / width;
        let column_sums = |term: &dyn Fn(usize, f64) -> f64| {
            let mut sums = vec![0.0; width];
            for row in rows.chunks_exact(width) {
                for (column, (sum, &value)) in sums.iter_mut().zip(row).enumerate() {
                    *sum += term(column, value.into());
                }
            }
            sums
        };
        let mean = column_sums(&|_, value| value / count as f64);
        let squares = column_sums(&|column, value| (value - mean[column]).powi(2));
        Self {
            mean: mean.iter().map(|&mean| mean as f32).collect(),
            deviation: squares.iter().map(|squares| (squares / (count.max(2) - 1) as f64).sqrt() as f32).collect(),
        }
    }

    pub(crate) fn from_parts(mean: Vec<f32>, deviation: Vec<f32>) -> Result<Self> {
        check_size("deviations", mean.len(), deviation.len())?;
        check_finite("descriptors' means", &mean)?;
        check_finite("descriptors' deviations", &deviation)?;
        Ok(Self { mean, deviation })
    }

    pub fn mean(&self) -> &[f32] {
        &self.mean
    }

    pub fn deviation(&self) -> &[f32] {
        &self.deviation
    }

    /// Standardises any number of whole rows in place. What is not a number becomes the mean.
    pub fn apply(&self, rows: &mut [f32]) {
        for row in rows.chunks_exact_mut(self.mean.len()) {
            for ((value, mean), deviation) in row.iter_mut().zip(&self.mean).zip(&self.deviation) {
                let scaled = (*value - mean) / (deviation + 1e-3);
                *value = if scaled.is_nan() { 0.0 } else { scaled.clamp(-Self::BOUND, Self::BOUND) };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_are_centred_scaled_and_bounded() {
        let standardiser = Standardiser::fit(&[1.0, 5.0, 3.0, 5.0, 5.0, 5.0], 2);
        assert_eq!((standardiser.mean(), standardiser.deviation()), (&[3.0, 5.0][..], &[2.0, 0.0][..]));
        let mut rows = [5.0, 5.0, f32::NAN, f32::NEG_INFINITY];
        standardiser.apply(&mut rows);
        assert_eq!(rows, [2.0 / 2.001, 0.0, 0.0, -6.0]);
    }
}
