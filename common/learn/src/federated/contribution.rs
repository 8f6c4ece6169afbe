//! What a client sends: one vector that is only ever added up.

use super::{Exchange, Moments, Recipe};
use crate::Architecture;

/// One client's answer to a lesson, or the sum of many.
#[derive(Clone, PartialEq)]
pub struct Contribution {
    /// A [`Tally`], then [`Moments`]. In the private exchange, one row for each wearer, or the sum of all rows.
    pub statistics: Vec<f32>,
    /// The student's parameters less the teacher's.
    pub update: Vec<f32>,
}

/// The lengths and bounds of one client's contribution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Layout {
    pub statistics: usize,
    /// No statistic is further from zero.
    pub statistics_bound: f32,
    /// Zero when no student trains.
    pub update: usize,
    /// The update is no longer.
    pub update_norm: f32,
}

/// Figures for the report. In a sum, the losses are totals over `students`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    pub students: f32,
    pub margin: f32,
    pub distillation: f32,
    pub contrastive: f32,
}

impl Contribution {
    /// Scales moments and update down as far as `layout` requires, which only lowers their weight in the sum.
    pub fn new(layout: &Layout, tally: Tally, moments: &Moments, mut update: Vec<f32>) -> Self {
        let bound = layout.statistics_bound;
        let moments = moments.flatten();
        let shrink = bound / moments.iter().fold(bound, |most, value| most.max(value.abs()));
        let statistics = [tally.students, tally.margin, tally.distillation, tally.contrastive]
            .into_iter()
            .chain(moments.into_iter().map(|value| shrink * value))
            .map(|value| value.clamp(-bound, bound))
            .collect();

        let excess = norm(&update) / (ROUNDING_ROOM * layout.update_norm);
        if excess > 1.0 {
            update.iter_mut().for_each(|value| *value /= excess);
        }
        Self { statistics, update }
    }

    /// The tally and moments of a contribution whose length matches its layout.
    pub fn open(&self, architecture: Architecture) -> (Tally, Moments) {
        let (&[students, margin, distillation, contrastive], moments) =
            self.statistics.split_first_chunk::<TALLY_LEN>().expect("the caller checks the length");
        let tally = Tally { students, margin, distillation, contrastive };
        (tally, Moments::from_flat(architecture.inputs, architecture.classes, moments))
    }

    pub fn update_norm(&self) -> f32 {
        norm(&self.update)
    }
}

impl Layout {
    pub fn new(recipe: &Recipe, architecture: Architecture) -> Self {
        let trains = recipe.exchange == Exchange::Weights && recipe.local_steps > 0;
        Self {
            statistics: match recipe.private {
                Some(exchange) => exchange.row_len(architecture),
                None => TALLY_LEN + Moments::flat_len(architecture.inputs, architecture.classes),
            },
            statistics_bound: STATISTICS_BOUND,
            update: if trains { architecture.parameter_count() } else { 0 },
            update_norm: UPDATE_NORM,
        }
    }
}

fn norm(values: &[f32]) -> f32 {
    values.iter().map(|value| f64::from(*value).powi(2)).sum::<f64>().sqrt() as f32
}

const TALLY_LEN: usize = 4;
/// Room for a site of some dozens of wearers. A larger site counts as that many.
const STATISTICS_BOUND: f32 = 1024.0;
const UPDATE_NORM: f32 = 1.0;
const ROUNDING_ROOM: f32 = 0.9999;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_contribution_keeps_its_bounds_and_its_means() {
        let architecture = Architecture { inputs: 2, classes: 2 };
        let layout = Layout::new(&Recipe::default(), architecture);
        let mut moments = Moments::zero(2, 2);
        moments.add_windows(&[6.0, -3.0, 1.0, 2.0], &[0, 1], &[1e6, 1e5]);
        let tally = Tally { students: 1.0, margin: 0.25, distillation: 0.5, contrastive: 1e9 };
        let contribution = Contribution::new(&layout, tally, &moments, vec![3.0; layout.update]);

        assert_eq!(contribution.statistics.len(), layout.statistics);
        assert!(contribution.statistics.iter().all(|value| value.abs() <= layout.statistics_bound));
        assert!((0.99..=1.0).contains(&(contribution.update_norm() / layout.update_norm)));
        let (read, shrunk) = contribution.open(architecture);
        assert_eq!(read, Tally { contrastive: layout.statistics_bound, ..tally });
        assert!((shrunk.means() - moments.means()).amax() < 1e-4);
    }
}
