//! Unsupervised data augmentation (Xie et al. 2020): a sharpened guess on the window teaches its strong view.
//!
//! The strong view is timecut. The optional annealing of the training signal is left out.

use capmatch_signals::View;
use serde::{Deserialize, Serialize};

use super::supervised::Supervised;
use super::training::{STEPS, check_steps, train};
use crate::error::check_range;
use crate::method::Method;
use crate::objective::{Examples, Objective, Turn};
use crate::{Classifier, Recipe, Result, Task};

#[derive(Clone, Serialize, Deserialize)]
pub struct Uda {
    steps: u32,
    /// A less confident guess is left out.
    threshold: f64,
    /// Sharpens the guess.
    temperature: f64,
    /// Of the unlabelled loss.
    weight: f64,
}

impl Default for Uda {
    fn default() -> Self {
        Self { steps: STEPS, threshold: 0.8, temperature: 0.4, weight: 1.0 }
    }
}

impl Method for Uda {
    const NAME: &'static str = "uda";
    const ABOUT: &'static str = "Sharpened guesses on a window teach its timecut view";

    fn check(&self) -> Result<()> {
        check_range("threshold", self.threshold, 0.0, 1.0)?;
        check_range("temperature", self.temperature, 0.01, 1.0)?;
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

impl Objective for Uda {
    fn extend(&mut self, turn: &mut Turn, examples: &mut Examples) {
        let targets = turn.guesses(None).into_iter().map(|guess| {
            let is_sure = guess.confidence() >= self.threshold as f32;
            (guess.sharpened(self.temperature as f32), self.weight as f32 * f32::from(is_sure))
        });
        examples.add(&turn.rows(Some(View::Timecut)), targets);
    }
}
