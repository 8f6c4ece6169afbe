//! The bank as a classifier: a second opinion on pseudo-labels, and a measure of how typical a window is.

use nalgebra::{DMatrix, DMatrixView};

use super::{Archive, ArchiveWriter, Bank, MethodError};

/// Fisher's linear discriminant: the space in which the class means differ, scaled so that each class has unit variance.
#[derive(Clone, PartialEq)]
pub struct Discriminant {
    /// `[direction, descriptor]`
    projection: DMatrix<f32>,
    /// `[direction, class]`
    centres: DMatrix<f32>,
}

impl Discriminant {
    pub fn of(bank: &Bank) -> Self {
        let means = bank.mean_columns();
        let (width, classes) = means.shape();
        let differences =
            DMatrix::from_fn(width, directions(width, classes), |row, class| means[(row, class + 1)] - means[(row, 0)]);
        let projection = bank.weights_of(&bank.whitened(&differences).qr().q()).transpose();
        Self { centres: &projection * means, projection }
    }

    /// `[window, class]`: each window's squared distance from each class, which is minus twice its log-likelihood.
    pub fn distances(&self, rows: &[f32]) -> Vec<f32> {
        let width = self.projection.ncols();
        let projected = &self.projection * DMatrixView::from_slice(rows, width, rows.len() / width);
        let mut distances = Vec::with_capacity(projected.ncols() * self.centres.ncols());
        for window in projected.column_iter() {
            distances.extend(self.centres.column_iter().map(|centre| window.metric_distance(&centre).powi(2)));
        }
        distances
    }

    /// The mean squared distance of a class's own windows from it.
    pub(crate) fn typical_distance(&self) -> f32 {
        self.projection.nrows() as f32
    }

    pub(super) fn write(&self, archive: ArchiveWriter, name: &'static str) -> ArchiveWriter {
        archive.numbers(name, &[self.projection.as_slice(), self.centres.as_slice()].concat())
    }

    pub(super) fn read(archive: &Archive, name: &str, width: usize, classes: usize) -> Result<Self, MethodError> {
        let directions = directions(width, classes);
        let numbers = archive.numbers(name, directions * (width + classes))?;
        let (projection, centres) = numbers.split_at(directions * width);
        Ok(Self {
            projection: DMatrix::from_column_slice(directions, width, projection),
            centres: DMatrix::from_column_slice(directions, classes, centres),
        })
    }
}

fn directions(width: usize, classes: usize) -> usize {
    width.min(classes - 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::federated::Moments;

    #[test]
    fn distances_count_only_what_tells_classes_apart() {
        // Two classes 6 apart along the first descriptor, whose deviation is 2; the second is noise.
        let corners = |x: f32| [x - 2.0, -1.0, x - 2.0, 1.0, x + 2.0, -1.0, x + 2.0, 1.0];
        let mut moments = Moments::zero(2, 2);
        moments.add_windows(&[corners(0.0), corners(6.0)].concat(), &[0, 0, 0, 0, 1, 1, 1, 1], &[1.0; 8]);
        let distances = Discriminant::of(&Bank::new(&moments, 0.0).unwrap()).distances(&[2.0, 50.0, 6.0, 0.0]);
        for (got, want) in distances.into_iter().zip([1.0, 4.0, 9.0, 0.0]) {
            assert!((got - want).abs() < 1e-4, "{got} against {want}");
        }
    }
}
