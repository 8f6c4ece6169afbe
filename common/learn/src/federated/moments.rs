//! Distilled features: what descriptors add up to, class by class.

use nalgebra::{DMatrix, DMatrixView, DVector};

/// A count and a sum of descriptors per class, and one scatter matrix. Moments add over windows, wearers and sites.
#[derive(Clone, PartialEq)]
pub struct Moments {
    /// `[class]`, in wearers: one wearer counts for at most one in each class.
    counts: DVector<f32>,
    /// `[descriptor, class]`
    sums: DMatrix<f32>,
    /// `[descriptor, descriptor]`
    scatter: DMatrix<f32>,
}

impl Moments {
    pub fn zero(width: usize, classes: usize) -> Self {
        Self {
            counts: DVector::zeros(classes),
            sums: DMatrix::zeros(width, classes),
            scatter: DMatrix::zeros(width, width),
        }
    }

    /// Reads what [`Self::flatten`] wrote.
    pub fn from_flat(width: usize, classes: usize, flat: &[f32]) -> Self {
        assert_eq!(flat.len(), Self::flat_len(width, classes), "the caller checks the length");
        let (counts, rest) = flat.split_at(classes);
        let (sums, triangle) = rest.split_at(width * classes);
        Self {
            counts: DVector::from_column_slice(counts),
            sums: DMatrix::from_column_slice(width, classes, sums),
            scatter: {
                let mut scatter = unpack_lower(width, triangle);
                scatter.fill_upper_triangle_with_lower_triangle();
                scatter
            },
        }
    }

    pub fn flat_len(width: usize, classes: usize) -> usize {
        classes + classes * width + triangle_len(width)
    }

    /// Counts, then sums, then the scatter's lower triangle.
    pub fn flatten(&self) -> Vec<f32> {
        self.counts.iter().chain(&self.sums).copied().chain(pack_lower(&self.scatter)).collect()
    }

    /// Adds `rows`, `[window, descriptor]`, each to its class with its weight.
    pub fn add_windows(&mut self, rows: &[f32], classes: &[usize], weights: &[f32]) {
        let width = self.sums.nrows();
        let batches = rows.chunks(ROWS_AT_ONCE * width).zip(classes.chunks(ROWS_AT_ONCE));
        for ((rows, classes), weights) in batches.zip(weights.chunks(ROWS_AT_ONCE)) {
            let windows = DMatrixView::from_slice(rows, width, classes.len());
            let mut weighted = windows.into_owned();
            for ((mut window, &class), &weight) in weighted.column_iter_mut().zip(classes).zip(weights) {
                window *= weight;
                self.counts[class] += weight;
                self.sums.column_mut(class).axpy(1.0, &window, 1.0);
            }
            self.scatter.gemm(1.0, &weighted, &windows.transpose(), 1.0);
        }
        self.scatter.fill_upper_triangle_with_lower_triangle();
    }

    /// `self + weight × other`
    pub fn plus(&self, weight: f32, other: &Self) -> Self {
        Self {
            counts: &self.counts + weight * &other.counts,
            sums: &self.sums + weight * &other.sums,
            scatter: &self.scatter + weight * &other.scatter,
        }
    }

    pub fn counts(&self) -> &[f32] {
        self.counts.as_slice()
    }

    /// `[descriptor, class]`. Every class needs a positive count.
    pub(super) fn means(&self) -> DMatrix<f32> {
        DMatrix::from_fn(self.sums.nrows(), self.sums.ncols(), |row, class| {
            self.sums[(row, class)] / self.counts[class]
        })
    }

    /// The lower Cholesky factor of the covariance within classes, with `ridge` added to its diagonal.
    /// None if no windows could have these moments.
    pub(super) fn covariance_factor(&self, ridge: f32) -> Option<DMatrix<f32>> {
        if !self.counts.iter().all(|count| *count > 0.0) {
            return None;
        }
        let mut covariance = (&self.scatter - &self.sums * self.means().transpose()) / self.counts.sum();
        covariance.set_diagonal(&covariance.diagonal().add_scalar(ridge));
        Some(covariance.cholesky()?.unpack()).filter(|factor| factor.iter().all(|value| value.is_finite()))
    }
}

/// Weights that let one wearer count for at most one in each class, so that a few long recordings, and their errors,
/// cannot own it.
pub fn capped_weights(labels: &[usize], classes: usize) -> Vec<f32> {
    capped_trust(labels, classes, &vec![1.0; labels.len()])
}

/// Caps weights as [`capped_weights`] does, for windows that are each trusted from 0 to 1. Those with little trust
/// do not dilute the others.
pub(super) fn capped_trust(labels: &[usize], classes: usize, trust: &[f32]) -> Vec<f32> {
    let mut sums = vec![(0.0_f32, 0.0_f32); classes];
    for (&class, trust) in labels.iter().zip(trust) {
        sums[class].0 += trust;
        sums[class].1 += trust * trust;
    }
    let effective_count = |(sum, squares): (f32, f32)| sum * sum / squares.max(f32::MIN_POSITIVE);
    let weight = |(&class, trust): (&usize, &f32)| trust / effective_count(sums[class]).max(WINDOWS_FOR_FULL_WEIGHT);
    labels.iter().zip(trust).map(weight).collect()
}

pub(super) fn triangle_len(width: usize) -> usize {
    width * (width + 1) / 2
}

pub(super) fn pack_lower(square: &DMatrix<f32>) -> impl Iterator<Item = f32> {
    lower_cells(square.nrows()).map(|cell| square[cell])
}

pub(super) fn unpack_lower(width: usize, triangle: &[f32]) -> DMatrix<f32> {
    let mut square = DMatrix::zeros(width, width);
    lower_cells(width).zip(triangle).for_each(|(cell, value)| square[cell] = *value);
    square
}

fn lower_cells(width: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..width).flat_map(move |column| (column..width).map(move |row| (row, column)))
}

const ROWS_AT_ONCE: usize = 512;
const WINDOWS_FOR_FULL_WEIGHT: f32 = 10.0;

#[cfg(test)]
mod tests {
    use super::*;

    fn worked_case() -> Moments {
        let mut moments = Moments::zero(2, 2);
        moments.add_windows(&[1.0, 0.0, 3.0, 2.0, -1.0, 4.0], &[0, 0, 1], &[1.0, 1.0, 2.0]);
        moments
    }

    #[test]
    fn moments_match_a_worked_case() {
        let moments = worked_case();
        assert_eq!(moments.flatten(), [2.0, 2.0, 4.0, 2.0, -2.0, 8.0, 12.0, -2.0, 36.0]);
        assert!(Moments::from_flat(2, 2, &moments.flatten()) == moments);
        assert_eq!(moments.means().as_slice(), [2.0, 1.0, -1.0, 4.0]);
        let factor = moments.covariance_factor(0.5).unwrap();
        let expected = DMatrix::from_column_slice(2, 2, &[1.0, 0.5, 0.5, 1.0]);
        assert!((&factor * factor.transpose() - expected).amax() < 1e-6);
    }

    #[test]
    fn moments_that_no_windows_could_have_give_no_covariance() {
        for (index, value) in [(0, -1.0), (6, 1.0), (7, 50.0)] {
            let mut flat = worked_case().flatten();
            flat[index] = value;
            assert!(Moments::from_flat(2, 2, &flat).covariance_factor(0.5).is_none(), "{index}");
        }
    }

    #[test]
    fn a_wearer_counts_for_at_most_one_in_a_class() {
        let labels = [vec![0; 500], vec![1; 2]].concat();
        let weights = capped_weights(&labels, 3);
        assert!((weights[..500].iter().sum::<f32>() - 1.0).abs() < 1e-4);
        assert_eq!(weights[500..], [1.0 / WINDOWS_FOR_FULL_WEIGHT; 2]);
    }

    #[test]
    fn distrusted_windows_do_not_dilute_the_others() {
        let weights = capped_trust(&[0; 120], 1, &[vec![1.0; 20], vec![0.0; 100]].concat());
        assert_eq!(weights, [vec![0.05; 20], vec![0.0; 100]].concat());
        assert_eq!(capped_trust(&[0; 20], 1, &[0.5; 20]), [0.025; 20]);
    }
}
