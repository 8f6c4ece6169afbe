//! The feature bank: one Gaussian per class over descriptors, with a shared covariance.

use nalgebra::DMatrix;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::moments::{pack_lower, triangle_len, unpack_lower};
use super::{Archive, ArchiveWriter, MethodError, Moments};

/// Stands in for the windows behind some moments: draws from it are trained on like labelled data.
#[derive(Clone, PartialEq)]
pub struct Bank {
    /// `[descriptor, class]`
    means: DMatrix<f32>,
    /// The covariance's lower Cholesky factor.
    factor: DMatrix<f32>,
}

impl Bank {
    /// `ridge` is added to every variance. None if no windows could have these moments.
    pub fn new(moments: &Moments, ridge: f32) -> Option<Self> {
        Some(Self { factor: moments.covariance_factor(ridge)?, means: moments.means() })
    }

    /// The same bank with `shift`, `[class, descriptor]`, added to its means.
    pub fn shifted(mut self, shift: &[f32]) -> Self {
        self.means.iter_mut().zip(shift).for_each(|(mean, shift)| *mean += shift);
        self
    }

    /// Appends one row of descriptors for each of `classes`.
    pub fn draw(&self, classes: &[usize], rng: &mut impl Rng, rows: &mut Vec<f32>) {
        let noise = DMatrix::from_fn(self.factor.ncols(), classes.len(), |_, _| rng.sample::<f32, _>(StandardNormal));
        let drawn = self.means.select_columns(classes) + &self.factor * (SPREAD * noise);
        rows.extend_from_slice(drawn.as_slice());
    }

    /// `[class, descriptor]`
    pub fn means(&self) -> &[f32] {
        self.means.as_slice()
    }

    /// Divides the covariance out of the columns of `means`.
    pub(super) fn whitened(&self, means: &DMatrix<f32>) -> DMatrix<f32> {
        self.factor.solve_lower_triangular_unchecked(means)
    }

    /// Undoes [`Self::whitened`].
    pub(super) fn coloured(&self, whitened: &DMatrix<f32>) -> DMatrix<f32> {
        &self.factor * whitened
    }

    /// Turns directions in whitened space into weights on descriptors.
    pub(super) fn weights_of(&self, directions: &DMatrix<f32>) -> DMatrix<f32> {
        self.factor.tr_solve_lower_triangular_unchecked(directions)
    }

    pub(super) fn mean_columns(&self) -> &DMatrix<f32> {
        &self.means
    }

    pub(super) fn write(&self, archive: ArchiveWriter) -> ArchiveWriter {
        let triangle: Vec<f32> = pack_lower(&self.factor).collect();
        archive.numbers("bank.means", self.means.as_slice()).numbers("bank.factor", &triangle)
    }

    pub(super) fn read(archive: &Archive, width: usize, classes: usize) -> Result<Self, MethodError> {
        Ok(Self {
            means: DMatrix::from_vec(width, classes, archive.numbers("bank.means", width * classes)?),
            factor: unpack_lower(width, &archive.numbers("bank.factor", triangle_len(width))?),
        })
    }
}

/// Draws stray further than windows do. Otherwise hardly any would fall near the boundary between two classes.
const SPREAD: f32 = 1.2;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_have_the_means_and_the_widened_covariance_of_their_moments() {
        let mut moments = Moments::zero(2, 2);
        moments.add_windows(&[1.0, 0.0, 3.0, 2.0, -1.0, 4.0, -1.0, 2.0], &[0, 0, 1, 1], &[1.0; 4]);
        let classes: Vec<usize> = (0..40_000).map(|index| index % 2).collect();
        let mut rows = Vec::new();
        Bank::new(&moments, 0.0).unwrap().draw(&classes, &mut capmatch_signals::seeded(0, "bank"), &mut rows);

        let mut drawn = Moments::zero(2, 2);
        drawn.add_windows(&rows, &classes, &vec![1e-4; classes.len()]);
        let [factor, drawn_factor] = [&moments, &drawn].map(|moments| moments.covariance_factor(0.0).unwrap());
        assert!((drawn.means() - moments.means()).amax() < 0.03);
        assert!((drawn_factor - SPREAD * factor).amax() < 0.03);
    }
}
