//! MixMatch (Berthelot et al. 2019): guesses averaged over two views and sharpened, then mixed with labelled rows.
//!
//! Descriptors are mixed, since two signals out of phase would cancel. Both parts have the margin loss, so the
//! unlabelled weight is 1 where the paper's squared error has 75. It needs labels to mix with, so no client runs it.

use capmatch_signals::View;
use rand::RngExt;
use rand::seq::SliceRandom;
use rand_distr::Beta;
use serde::{Deserialize, Serialize};

use super::supervised::Supervised;
use super::training::{STEPS, check_steps, train};
use crate::error::check_range;
use crate::method::Method;
use crate::objective::{Examples, Guess, Objective, Turn};
use crate::{Classifier, Recipe, Result, Task};

#[derive(Clone, Serialize, Deserialize)]
pub struct MixMatch {
    steps: u32,
    /// Sharpens the guess.
    temperature: f64,
    /// Of the beta distribution from which mixing shares are drawn.
    alpha: f64,
    /// Of the unlabelled loss, after a ramp over the whole training.
    weight: f64,
}

impl Default for MixMatch {
    fn default() -> Self {
        Self { steps: STEPS, temperature: 0.5, alpha: 0.75, weight: 1.0 }
    }
}

impl Method for MixMatch {
    const NAME: &'static str = "mixmatch";
    const ABOUT: &'static str = "Mixes labelled windows with guessed ones";

    fn check(&self) -> Result<()> {
        check_range("temperature", self.temperature, 0.01, 1.0)?;
        check_range("alpha", self.alpha, 0.01, 100.0)?;
        check_range("weight", self.weight, 0.0, 100.0)?;
        check_steps(self.steps)
    }

    fn train(&self, task: &Task) -> Result<Classifier> {
        train(task, self.steps, Some(&mut self.clone()))
    }

    fn control(&self) -> Option<Recipe> {
        Some(Supervised::for_steps(self.steps))
    }
}

impl Objective for MixMatch {
    fn extend(&mut self, turn: &mut Turn, examples: &mut Examples) {
        // Two views of half the windows make a batch as large as the other rivals'.
        turn.drawn.truncate(turn.drawn.len().div_ceil(2));
        let views = [(); 2].map(|()| turn.rows(Some(View::Weak)));
        let [one, other] = views.each_ref().map(|rows| Guess::of(turn.model, rows));
        let guesses: Vec<_> = (one.iter().zip(&other))
            .map(|(one, other)| Guess(mix(&one.0, &other.0, 0.5)).sharpened(self.temperature as f32))
            .collect();

        let (labelled, architecture) = (std::mem::take(examples), turn.model.network.architecture());
        let rows = [&labelled.rows, &views[0], &views[1]].into_iter().flat_map(|rows| rows.chunks(architecture.inputs));
        let guessed = guesses.iter().chain(&guesses).map(|guess| guess.0.as_slice());
        let all: Vec<_> = rows.zip(labelled.targets.chunks(architecture.classes).chain(guessed)).collect();
        let mut partners = all.clone();
        partners.shuffle(&mut turn.viewer.rng);

        let shares = Beta::new(self.alpha, self.alpha).expect("alpha is positive");
        let mut mixed = all.iter().zip(partners).map(|((row, target), (other_row, other_target))| {
            let share = turn.viewer.rng.sample(shares) as f32;
            let share = share.max(1.0 - share);
            (mix(row, other_row, share), Guess(mix(target, other_target, share)))
        });
        for (count, weight) in [(labelled.weights.len(), 1.0), (2 * guesses.len(), self.weight as f32 * turn.progress)]
        {
            let (rows, targets): (Vec<_>, Vec<_>) = mixed.by_ref().take(count).unzip();
            examples.add(&rows.concat(), targets.into_iter().map(|target| (target, weight)));
        }
    }
}

fn mix(one: &[f32], other: &[f32], share: f32) -> Vec<f32> {
    one.iter().zip(other).map(|(one, other)| share * one + (1.0 - share) * other).collect()
}
