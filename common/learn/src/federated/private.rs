//! The private exchange: each wearer says only which way the boundaries between classes should move.
//!
//! Noise drowns a scatter matrix or a weight update, and class means spend most of their length on what no boundary
//! depends on. A wearer's correction is the gradient of the bank's own classifier on its pseudo-labels, in the space
//! where the bank's covariance is the identity. Windows that the bank already gets right add almost nothing to it.

use std::fmt;

use nalgebra::{DMatrix, DMatrixView, DVector};
use serde::{Deserialize, Serialize};

use super::{Bank, PseudoLabels, capped_weights, softmax};
use crate::Architecture;

/// The settings of the private exchange. They steer learning only: the noise itself follows from the round's spend.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PrivateExchange {
    pub directions: Directions,
    /// The deviation of the noise in a sum, if the whole budget went on one round.
    pub noise: f32,
}

/// The space that a correction lies in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Directions {
    /// One for each descriptor.
    All,
    /// Those in which the class means differ, one fewer than there are classes.
    Discriminant,
}

/// Turns a wearer's windows into a correction of one bank, and corrections into a shift of that bank's means.
pub struct Corrector<'a> {
    bank: &'a Bank,
    /// `[descriptor, class]`, whitened.
    centres: DMatrix<f32>,
    /// `[descriptor, direction]`, whitened and orthonormal. None for all directions.
    basis: Option<DMatrix<f32>>,
}

impl PrivateExchange {
    /// The values in one wearer's row: a count, then a correction for each class.
    pub fn row_len(self, Architecture { inputs, classes }: Architecture) -> usize {
        1 + classes * self.directions.count(inputs, classes)
    }

    /// A cautious estimate of how many wearers are in a sum of rows, and their summed corrections.
    ///
    /// A site's number of wearers is never sent in the clear, but each site has at least one.
    pub fn open(self, sum: &[f32], sites: usize, rounds: u32) -> (f32, &[f32]) {
        let (count, corrections) = sum.split_first().expect("the caller checks the length");
        let doubt = COUNT_DEVIATIONS * self.noise * (rounds as f32).sqrt();
        (((count - doubt) / COUNT_LENGTH).max(sites as f32), corrections)
    }
}

impl Directions {
    pub fn count(self, descriptors: usize, classes: usize) -> usize {
        match self {
            Self::All => descriptors,
            Self::Discriminant => descriptors.min(classes - 1),
        }
    }
}

impl fmt::Display for Directions {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::All => "all directions",
            Self::Discriminant => "the directions that separate the classes",
        })
    }
}

impl<'a> Corrector<'a> {
    pub fn new(bank: &'a Bank, directions: Directions) -> Self {
        let centres = bank.whitened(bank.mean_columns());
        let (width, classes) = centres.shape();
        let basis = (directions == Directions::Discriminant).then(|| {
            let difference = |row, class: usize| centres[(row, class + 1)] - centres[(row, 0)];
            DMatrix::from_fn(width, directions.count(width, classes), difference).qr().q()
        });
        Self { bank, centres, basis }
    }

    /// One wearer's row, of length at most 1, from its standardised `rows`, `[window, descriptor]`.
    pub fn row(&self, rows: &[f32], labels: &PseudoLabels) -> Vec<f32> {
        let correction = (1.0 - COUNT_LENGTH * COUNT_LENGTH).sqrt() * self.correction(rows, labels);
        let count = if rows.is_empty() { 0.0 } else { COUNT_LENGTH };
        [count].into_iter().chain(correction.iter().copied()).collect()
    }

    /// `[class, descriptor]`: how far `step` times these corrections move the bank's means.
    pub fn shift(&self, corrections: &[f32], step: f32) -> Vec<f32> {
        let classes = self.centres.ncols();
        let mut whitened = step * DMatrixView::from_slice(corrections, corrections.len() / classes, classes);
        // Corrections nearly add up to zero over the classes, so what they have in common is mostly noise.
        let common = whitened.column_mean();
        whitened.column_iter_mut().for_each(|mut class| class -= &common);
        if let Some(basis) = &self.basis {
            whitened = basis * whitened;
        }
        self.bank.coloured(&whitened).data.into()
    }

    /// How far the means of `later` have moved the way that this wearer's correction points.
    pub fn agreement(&self, rows: &[f32], labels: &PseudoLabels, later: &Bank) -> f32 {
        let moved = self.bank.whitened(later.mean_columns()) - &self.centres;
        self.correction(rows, labels).dot(&self.projected(moved))
    }

    /// `[direction, class]`, of length 1. The noise is sized for the longest row, so a shorter one would waste it.
    fn correction(&self, rows: &[f32], labels: &PseudoLabels) -> DMatrix<f32> {
        let correction = self.projected(self.gradient(rows, labels));
        let length = correction.norm().max(NEGLIGIBLE);
        correction / length
    }

    fn projected(&self, whitened: DMatrix<f32>) -> DMatrix<f32> {
        match &self.basis {
            Some(basis) => basis.tr_mul(&whitened),
            None => whitened,
        }
    }

    /// `[descriptor, class]`: the slope of the pseudo-labels' log-likelihood in each class's mean. A window counts less
    /// the further it lies from its class, so that a few odd ones cannot set the direction.
    fn gradient(&self, rows: &[f32], labels: &PseudoLabels) -> DMatrix<f32> {
        let (width, classes) = self.centres.shape();
        let half_squares = DVector::from_iterator(classes, self.centres.column_iter().map(|c| c.norm_squared() / 2.0));
        let (mut gradient, mut surplus) = (DMatrix::zeros(width, classes), DVector::zeros(classes));
        // Vetting discounts windows far from their class, which here are the telling ones. Half of it is kept.
        let weights = capped_weights(&labels.classes, classes).into_iter().zip(&labels.weights);
        let mut labels = labels.classes.iter().zip(weights.map(|(capped, vetted)| (capped * vetted).sqrt()));
        for rows in rows.chunks(ROWS_AT_ONCE * width) {
            let windows = self.bank.whitened(&DMatrix::from_column_slice(width, rows.len() / width, rows));
            for (window, (&class, weight)) in windows.column_iter().zip(&mut labels) {
                let mut chances = (self.centres.tr_mul(&window) - &half_squares) / TEMPERATURE;
                softmax(chances.as_mut_slice());
                let weight = weight / window.metric_distance(&self.centres.column(class)).max(NEGLIGIBLE);
                chances[class] -= 1.0;
                gradient.ger(-weight, &window, &chances, 1.0);
                surplus.axpy(weight, &chances, 1.0);
            }
        }
        gradient + &self.centres * DMatrix::from_diagonal(&surplus)
    }
}

impl Bank {
    /// The squared Mahalanobis distances of windows from their classes, added up by weight.
    pub fn misfit(&self, rows: &[f32], labels: &PseudoLabels) -> f32 {
        let means = self.mean_columns();
        let windows = DMatrixView::from_slice(rows, means.nrows(), labels.classes.len());
        let offsets = self.whitened(&(windows - means.select_columns(&labels.classes)));
        offsets.column_iter().zip(&labels.weights).map(|(offset, weight)| weight * offset.norm_squared()).sum()
    }
}

/// The count takes about 1% of a row's length from the correction.
const COUNT_LENGTH: f32 = 0.15;
const COUNT_DEVIATIONS: f32 = 1.5;
/// Softens the bank's verdicts, so that windows near a boundary count as well as those beyond it. Much softer, and a
/// weak teacher's own errors are reinforced.
const TEMPERATURE: f32 = 7.0;
const NEGLIGIBLE: f32 = 1e-12;
const ROWS_AT_ONCE: usize = 512;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::federated::{Discriminant, Moments, likeliest};

    /// Two classes at -3 and 3 along the first of three descriptors.
    fn bank() -> Bank {
        let mut moments = Moments::zero(3, 2);
        moments.add_windows(&[-3.0, 0.0, 0.0, 3.0, 0.0, 0.0], &[0, 1], &[1.0; 2]);
        Bank::new(&moments, 1.0).unwrap()
    }

    fn labels(classes: &[usize]) -> PseudoLabels {
        PseudoLabels { classes: classes.to_vec(), weights: vec![1.0; classes.len()] }
    }

    #[test]
    fn a_correction_moves_the_boundary_past_a_misjudged_window() {
        let (bank, window) = (bank(), [0.4, 2.0, 0.0]);
        let verdict = |bank: &Bank| {
            let distances = Discriminant::of(bank).distances(&window);
            likeliest(&[-distances[0], -distances[1]])
        };
        assert_eq!(verdict(&bank), 1);
        let corrector = Corrector::new(&bank, Directions::All);
        let row = corrector.row(&window, &labels(&[0]));
        assert_eq!(verdict(&bank.clone().shifted(&corrector.shift(&row[1..], 2.0))), 0);
    }

    #[test]
    fn a_row_uses_its_whole_length_and_an_empty_wearer_none() {
        let bank = bank();
        for directions in [Directions::All, Directions::Discriminant] {
            let corrector = Corrector::new(&bank, directions);
            let row = corrector.row(&[0.4, 2.0, 0.0, 5.0, -1.0, 1.0], &labels(&[0, 1]));
            let exchange = PrivateExchange { directions, noise: 0.0 };
            assert_eq!(row.len(), exchange.row_len(Architecture { inputs: 3, classes: 2 }));
            assert!((row.iter().map(|value| value * value).sum::<f32>() - 1.0).abs() < 1e-5);
            assert_eq!(corrector.row(&[], &labels(&[])), vec![0.0; row.len()]);
        }
    }

    #[test]
    fn wearers_are_counted_only_as_far_as_the_noise_allows() {
        let sum = [300.0 * COUNT_LENGTH, 0.0];
        let wearers = |noise| PrivateExchange { directions: Directions::All, noise }.open(&sum, 4, 1).0.round();
        assert_eq!([0.0, 1.0, 100.0].map(wearers), [300.0, 290.0, 4.0]);
    }
}
