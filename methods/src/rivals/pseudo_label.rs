//! Pseudo-label (Lee 2013): the network's present guess is the target, with a weight that is ramped up.
//!
//! The weight ends at 1, not 3, and there is no pre-training.

use capmatch_signals::View;
use serde::{Deserialize, Serialize};

use super::supervised::Supervised;
use super::training::{STEPS, check_steps, ramp, train};
use crate::error::check_range;
use crate::method::Method;
use crate::objective::{Examples, Guess, Objective, Turn};
use crate::{Classifier, Recipe, Result, Task};

#[derive(Clone, Serialize, Deserialize)]
pub struct PseudoLabel {
    steps: u32,
    /// Of the unlabelled loss.
    weight: f64,
}

impl Default for PseudoLabel {
    fn default() -> Self {
        Self { steps: STEPS, weight: 1.0 }
    }
}

impl Method for PseudoLabel {
    const NAME: &'static str = "pseudo-label";
    const ABOUT: &'static str = "The network learns from its own present guesses";

    fn check(&self) -> Result<()> {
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

impl Objective for PseudoLabel {
    fn extend(&mut self, turn: &mut Turn, examples: &mut Examples) {
        let weight = self.weight as f32 * ramp(turn.progress, RAMP_START, RAMP_END);
        if weight > 0.0 {
            let rows = turn.rows(Some(View::Weak));
            examples.add(&rows, Guess::of(turn.model, &rows).into_iter().map(|guess| (guess.hardened(), weight)));
        }
    }
}

const RAMP_START: f32 = 0.1;
const RAMP_END: f32 = 0.6;
