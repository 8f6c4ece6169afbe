//! How well the released bank and model tell whether a client took part.
//!
//! The clients are split in two at random, and each half trains a run of its own. An observer who holds a client's
//! recordings then says which of the two runs it was in. Chance is one half.

mod direct;
mod evidence;

use std::fmt;

use capmatch_coordinator::teacher::private_recipe;
use capmatch_learn::federated::Recipe;
use capmatch_signals::seeded;
use rand::seq::SliceRandom;
use rayon::prelude::*;
use serde::Serialize;

pub(crate) use self::direct::unrounded_score;
use self::evidence::{Evidence, Suspect};
use crate::{Error, Experiment};

/// The share of right guesses, in percent, from each kind of evidence.
#[derive(Clone, Debug, Serialize)]
pub struct Leak {
    pub epsilon: Option<f64>,
    pub clients_per_run: usize,
    pub guesses: usize,
    /// How close the bank's Gaussians lie to the client's windows.
    pub bank_fit: f64,
    /// How far the bank's boundaries moved the way that the client would push them.
    pub bank_boundaries: f64,
    /// How sure the model is of the client's windows.
    pub model: f64,
}

impl Leak {
    /// Trains `pairs` pairs of runs, and calls `progress` after each.
    pub fn measure(experiment: &Experiment, pairs: u32, progress: impl Fn()) -> Result<Self, Error> {
        let half = experiment.clients.len() / 2;
        if half < SMALLEST_HALF {
            return Err(Error::TooFewToHalve { clients: experiment.clients.len(), needed: 2 * SMALLEST_HALF });
        }
        let warm = experiment.warm_start()?.with_recipe(&recipe_for(experiment, half)?);
        let first = warm.lesson();
        let mut right = [0; 3];
        for pair in 0..pairs {
            let mut clients: Vec<usize> = (0..experiment.clients.len()).collect();
            clients.shuffle(&mut seeded(experiment.seed, &format!("halves {pair}")));
            clients.truncate(2 * half);
            let (one, other) = clients.split_at(half);
            let run = |cohort| direct::last_lesson(experiment, warm.clone(), cohort, pair);
            let (with_one, with_other) = rayon::join(|| run(one), || run(other));
            let released = [with_one?, with_other?];
            let evidence: Vec<[Evidence; 2]> = (clients.par_iter())
                .map(|&client| Suspect::new(&first, &experiment.clients.wearers(client)).evidence_in(&released))
                .collect();
            for (kind, right) in right.iter_mut().enumerate() {
                *right += right_guesses(evidence.iter().map(|[one, other]| one[kind] - other[kind]).collect());
            }
            progress();
        }
        let guesses = 2 * half * pairs as usize;
        let [bank_fit, bank_boundaries, model] = right.map(|right| 100.0 * right as f64 / guesses as f64);
        let epsilon = experiment.protection.budget.map(|budget| budget.epsilon());
        Ok(Self { epsilon, clients_per_run: half, guesses, bank_fit, bank_boundaries, model })
    }
}

impl fmt::Display for Leak {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { epsilon, clients_per_run, guesses, bank_fit, bank_boundaries, model } = self;
        let noise = epsilon.map_or("without noise".into(), |epsilon| format!("at epsilon {epsilon}"));
        writeln!(formatter, "Which of two runs of {clients_per_run} clients was a client in, {noise}?")?;
        writeln!(formatter, "Right guesses of {guesses}, where chance is 50%:")?;
        writeln!(formatter, "  from the bank's fit         {bank_fit:3.0}%")?;
        writeln!(formatter, "  from the bank's boundaries  {bank_boundaries:3.0}%")?;
        writeln!(formatter, "  from the model              {model:3.0}%")?;
        write!(formatter, "A cleverer observer may do better: only epsilon is a guarantee.")
    }
}

/// The experiment's recipe was chosen for all its clients, and a private one depends on their number.
fn recipe_for(experiment: &Experiment, cohort: usize) -> Result<Recipe, Error> {
    let Some(budget) = experiment.protection.budget else { return Ok(experiment.recipe.clone()) };
    Ok(Recipe { private: private_recipe(&experiment.recipe, budget, cohort).private, ..experiment.recipe.clone() })
}

/// `leanings` is how much more the first run suits each client than the second does; the first half were in it. The
/// observer names the half that leans furthest, which discounts whatever suits everyone. Ties fall evenly.
fn right_guesses(leanings: Vec<f32>) -> usize {
    let half = leanings.len() / 2;
    let mut ranked: Vec<usize> = (0..leanings.len()).collect();
    ranked.sort_by(|&a, &b| leanings[a].total_cmp(&leanings[b]).then((a % half).cmp(&(b % half))));
    2 * ranked[half..].iter().filter(|&&client| client < half).count()
}

const SMALLEST_HALF: usize = 3;

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::options::Settings;
    use crate::{Population, Venue};

    #[test]
    fn guesses_ignore_a_common_leaning_and_ties_are_chance() {
        assert_eq!(right_guesses(vec![9.0, 8.0, 7.0, 6.0]), 4);
        assert_eq!(right_guesses(vec![9.0, 6.0, 7.0, 5.0]), 2);
        assert_eq!(right_guesses(vec![1.0, 2.0, 3.0, 4.0]), 0);
        assert_eq!(right_guesses(vec![0.0; 8]), 4);
    }

    #[test]
    fn the_bank_gives_clients_away_until_there_is_noise() {
        let leak = |options: &str| {
            let common = "--data synthetic:12 --rounds 1 --set warm_steps=10 --set teacher_steps=0";
            let settings = Settings::from_arguments(common.split(' ').chain(options.split(' '))).unwrap();
            let population = Arc::new(Population::read(&settings.learning.source).unwrap());
            Leak::measure(&Experiment::new(&population, &settings, Venue::Federation).unwrap(), 4, || ()).unwrap()
        };
        let (plain, noisy) = (leak("--exchange features"), leak("--epsilon 0.5"));
        assert!(plain.bank_fit > 90.0, "{plain}");
        assert!(noisy.bank_fit.max(noisy.bank_boundaries) < 75.0, "{noisy}");
    }
}
