//! Self-training: a frozen copy of the network labels the windows it is sure of, generation after generation.
//!
//! Each generation goes on from the weights of the last. The first has labels alone.

use capmatch_learn::Model;
use capmatch_signals::View;
use serde::{Deserialize, Serialize};

use super::supervised::Supervised;
use super::training::{STEPS, check_steps, train};
use crate::error::check_range;
use crate::method::Method;
use crate::objective::{Examples, Guess, Objective, Turn};
use crate::{Classifier, Recipe, Result, Task};

#[derive(Serialize, Deserialize)]
pub struct SelfTraining {
    steps: u32,
    /// Equal parts of the steps. At a client, each round is one.
    generations: u32,
    /// A less confident guess is left out.
    threshold: f64,
}

impl Default for SelfTraining {
    fn default() -> Self {
        Self { steps: STEPS, generations: 4, threshold: 0.95 }
    }
}

impl Method for SelfTraining {
    const NAME: &'static str = "self-training";
    const ABOUT: &'static str = "A frozen earlier network labels the windows that it is sure of";

    fn check(&self) -> Result<()> {
        check_range("generations", self.generations, 2.0, 1000.0)?;
        check_range("threshold", self.threshold, 0.0, 1.0)?;
        check_steps(self.steps)
    }

    fn train(&self, task: &Task) -> Result<Classifier> {
        train(task, self.steps, Some(&mut Generations::new(self)))
    }

    fn control(&self) -> Option<Recipe> {
        Some(Supervised::for_steps(self.steps))
    }

    fn on_clients(self) -> Option<Box<dyn Objective>> {
        Some(Box::new(Generations::new(&self)))
    }
}

struct Generations {
    count: u32,
    threshold: f32,
    current: u32,
    teacher: Option<Model>,
}

impl Generations {
    fn new(settings: &SelfTraining) -> Self {
        Self { count: settings.generations, threshold: settings.threshold as f32, current: 0, teacher: None }
    }
}

impl Objective for Generations {
    fn extend(&mut self, turn: &mut Turn, examples: &mut Examples) {
        let generation = (turn.progress * self.count as f32) as u32;
        if generation > self.current {
            (self.current, self.teacher) = (generation, Some(turn.model.clone()));
        }
        if let Some(teacher) = &self.teacher {
            let guesses = Guess::of(teacher, &turn.rows(None)).into_iter();
            let targets = guesses.map(|guess| (guess.hardened(), f32::from(guess.confidence() >= self.threshold)));
            examples.add(&turn.rows(Some(View::Weak)), targets);
        }
    }
}
