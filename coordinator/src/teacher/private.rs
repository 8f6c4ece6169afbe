//! The coordinator's side of the private exchange: what a budget is spent on, and what is made of a noisy sum.

use capmatch_learn::federated::{Contribution, Corrector, Directions, Discriminant, Exchange, PrivateExchange, Recipe};
use capmatch_privacy::{Budget, fewest_honest};

use super::Teacher;
use super::scrutiny::{self, Fault};

/// `recipe` with the exchange, directions and rounds that suit `budget` and a cohort of that many sites.
///
/// Nothing here depends on any site's data. The teacher takes as many steps in all as it would have.
pub fn private_recipe(recipe: &Recipe, budget: Budget, cohort: usize) -> Recipe {
    let sites = cohort.max(1);
    let surplus = (sites as f64 / fewest_honest(sites) as f64).sqrt();
    let noise = (budget.per_round(1).noise_multiplier() * surplus) as f32;
    let noise_in_mean = noise / sites as f32;
    let directions = if noise_in_mean > HEAVY_NOISE { Directions::Discriminant } else { Directions::All };
    let rounds = if noise_in_mean > FAINT_NOISE { 1 } else { 2 };
    Recipe {
        exchange: Exchange::Private,
        private: Some(PrivateExchange { directions, noise }),
        rounds,
        teacher_steps: (recipe.teacher_steps.saturating_mul(recipe.rounds) / rounds).min(1_000_000),
        ..recipe.clone()
    }
}

impl Teacher {
    /// This teacher with its class means moved by the sum's corrections, if that passes scrutiny.
    pub(super) fn after_correcting(
        &self,
        exchange: PrivateExchange,
        sum: &Contribution,
        contributors: usize,
    ) -> Result<Self, Fault> {
        if sum.statistics.len() != exchange.row_len(self.model.network.architecture()) {
            return Err(Fault::Impossible("its length is wrong"));
        }
        let rounds = self.recipe.rounds;
        let (wearers, corrections) = exchange.open(&sum.statistics, contributors, rounds);
        // As in a Wiener filter, the step shrinks with the share of the mean correction that is noise.
        let noise_energy = (exchange.noise / wearers).powi(2) * self.shift.len() as f32;
        let step = FULL_STEP / (rounds as f32).sqrt() / (1.0 + noise_energy / HALVING_ENERGY);

        let bank = self.bank_to_draw_from();
        let moved = Corrector::new(&bank, exchange.directions).shift(corrections, step / wearers);
        let mut next = self.clone();
        next.shift.iter_mut().zip(moved).for_each(|(shift, moved)| *shift += moved);
        if !next.shift.iter().all(|shift| shift.abs() < FARTHEST_SHIFT) {
            return Err(Fault::Impossible("it moves a class beyond all descriptors"));
        }
        let recall = |bank| self.labels.recall_of_bank(&Discriminant::of(&bank));
        scrutiny::check_recall("bank", recall(bank), recall(next.bank_to_draw_from()))?;
        Ok(next)
    }
}

/// The deviation of the noise in the wearers' mean correction. Above the first, only the few directions that tell
/// classes apart are worth sending. Below the second, a second round with better pseudo-labels pays for its noise.
const HEAVY_NOISE: f32 = 0.22;
const FAINT_NOISE: f32 = 0.005;
/// In deviations within a class, for a mean correction of length 1.
const FULL_STEP: f32 = 9.0;
/// The squared length of noise at which the step is halved.
const HALVING_ENERGY: f32 = 3.0;
/// Standardised descriptors span twelve deviations.
const FARTHEST_SHIFT: f32 = 12.0;

#[cfg(test)]
mod tests {
    use capmatch_learn::Device;

    use super::super::Verdict;
    use super::super::tests::{LABELLED, WARM};
    use super::*;

    fn recipe(epsilon: f64, cohort: usize) -> Recipe {
        private_recipe(&Recipe::quick(), Budget::new(epsilon, 1e-5).unwrap(), cohort)
    }

    #[test]
    fn more_sites_or_budget_buy_more_directions_and_then_more_rounds() {
        let picks = [(1.0, 19), (8.0, 3), (1.0, 200), (1.0, 1000)].map(|(epsilon, cohort)| {
            let picked = recipe(epsilon, cohort);
            picked.check().unwrap();
            assert_eq!(picked.rounds * picked.teacher_steps, Recipe::quick().rounds * Recipe::quick().teacher_steps);
            (picked.private.unwrap().directions, picked.rounds)
        });
        assert_eq!(
            picks,
            [(Directions::Discriminant, 1), (Directions::All, 1), (Directions::All, 1), (Directions::All, 2)]
        );
    }

    #[test]
    fn a_noisier_sum_moves_the_bank_less_and_nonsense_not_at_all() {
        let after = |epsilon, size: f32| {
            let mut teacher = WARM.clone().with_recipe(&recipe(epsilon, 19));
            let statistics =
                (0..teacher.lesson().layout().statistics).map(|index| size * (index as f32).sin()).collect();
            let verdict = teacher.learn(&Contribution { statistics, update: Vec::new() }, 19).unwrap();
            (teacher, verdict)
        };
        let moved = |teacher: &Teacher| teacher.shift.iter().map(|shift| shift.abs()).sum::<f32>();
        let (faint, loud) = (after(8.0, 0.1).0, after(2.0, 0.1).0);
        assert!(moved(&faint) > 3.0 * moved(&loud) && moved(&loud) > 0.0);
        let restored = Teacher::restore(&faint.to_bytes(), &LABELLED, Device::Cpu).unwrap();
        assert!(restored.lesson().to_bytes() == faint.lesson().to_bytes());

        for size in [1e6, f32::NAN] {
            let (teacher, verdict) = after(8.0, size);
            assert!(matches!(verdict, Verdict::Discarded(_)) && moved(&teacher) == 0.0, "{verdict:?}");
        }
    }
}
