//! FixMatch (Sohn et al. 2020): a confident guess on the weak view is the target of the strong view.
//!
//! The strong view is timecut, there are as many unlabelled rows as labelled ones, and weights are not averaged.

use capmatch_signals::View;
use serde::{Deserialize, Serialize};

use super::supervised::Supervised;
use super::training::{STEPS, check_steps, train};
use crate::error::check_range;
use crate::method::Method;
use crate::objective::{Examples, Objective, Turn};
use crate::{Classifier, Recipe, Result, Task};

#[derive(Clone, Serialize, Deserialize)]
pub struct FixMatch {
    steps: u32,
    /// A less confident guess is left out.
    threshold: f64,
    /// Of the unlabelled loss.
    weight: f64,
}

impl Default for FixMatch {
    fn default() -> Self {
        Self { steps: STEPS, threshold: 0.95, weight: 1.0 }
    }
}

impl Method for FixMatch {
    const NAME: &'static str = "fixmatch";
    const ABOUT: &'static str = "Confident guesses on a weak view teach a timecut view";

    fn check(&self) -> Result<()> {
        check_range("threshold", self.threshold, 0.0, 1.0)?;
        check_range("weight", self.weight, 0.0, 100.0)?;
        check_steps(self.steps)
    }

    fn train(&self, task: &Task) -> Result<Classifier> {
        train(task, self.steps, Some(&mut self.clone()))
    }

    fn control(&self) -> Option<Recipe> {
        Some(Supervised::for_steps(self.steps))
    }

    fn on_clients(self) -> Option<Box<dyn Objective>> {
        Some(Box::new(self))
    }
}

impl Objective for FixMatch {
    fn extend(&mut self, turn: &mut Turn, examples: &mut Examples) {
        let targets = turn.guesses(Some(View::Weak)).into_iter().map(|guess| {
            (guess.hardened(), self.weight as f32 * f32::from(guess.confidence() >= self.threshold as f32))
        });
        examples.add(&turn.rows(Some(View::Timecut)), targets);
    }
}
