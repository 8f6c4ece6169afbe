//! FlexMatch (Zhang et al. 2021): FixMatch with a lower threshold for classes that few windows have yet passed.
//!
//! It has the paper's warm-up and convex mapping, and departs from it as our FixMatch does.

use capmatch_signals::View;
use serde::{Deserialize, Serialize};

use super::supervised::Supervised;
use super::training::{STEPS, check_steps, train};
use crate::error::check_range;
use crate::method::Method;
use crate::objective::{Examples, Objective, Turn};
use crate::{Classifier, Recipe, Result, Task};

#[derive(Serialize, Deserialize)]
pub struct FlexMatch {
    steps: u32,
    /// Of the class that is learnt best.
    threshold: f64,
    /// Of the unlabelled loss.
    weight: f64,
}

impl Default for FlexMatch {
    fn default() -> Self {
        Self { steps: STEPS, threshold: 0.95, weight: 1.0 }
    }
}

impl Method for FlexMatch {
    const NAME: &'static str = "flexmatch";
    const ABOUT: &'static str = "FixMatch with a threshold for each class";

    fn check(&self) -> Result<()> {
        check_range("threshold", self.threshold, 0.0, 1.0)?;
        check_range("weight", self.weight, 0.0, 100.0)?;
        check_steps(self.steps)
    }

    fn train(&self, task: &Task) -> Result<Classifier> {
        train(task, self.steps, Some(&mut Curriculum::new(self)))
    }

    fn control(&self) -> Option<Recipe> {
        Some(Supervised::for_steps(self.steps))
    }

    fn on_clients(self) -> Option<Box<dyn Objective>> {
        Some(Box::new(Curriculum::new(&self)))
    }
}

struct Curriculum {
    threshold: f32,
    weight: f32,
    /// For each unlabelled window, its class when it last passed the full threshold.
    passed: Vec<Option<usize>>,
}

impl Curriculum {
    fn new(settings: &FlexMatch) -> Self {
        Self { threshold: settings.threshold as f32, weight: settings.weight as f32, passed: Vec::new() }
    }

    fn thresholds(&self, classes: usize) -> Vec<f32> {
        let mut counts = vec![0_usize; classes];
        self.passed.iter().flatten().for_each(|&class| counts[class] += 1);
        let unused = self.passed.len() - counts.iter().sum::<usize>();
        let most = counts.iter().copied().fold(unused, usize::max) as f32;
        counts.iter().map(|&count| count as f32 / most).map(|learnt| self.threshold * learnt / (2.0 - learnt)).collect()
    }
}

impl Objective for Curriculum {
    fn extend(&mut self, turn: &mut Turn, examples: &mut Examples) {
        self.passed.resize(turn.unlabelled.len(), None);
        let (thresholds, guesses) = (self.thresholds(turn.model.classes.len()), turn.guesses(Some(View::Weak)));
        for (guess, &place) in guesses.iter().zip(&turn.drawn) {
            if guess.confidence() >= self.threshold {
                self.passed[place] = Some(guess.class());
            }
        }
        let targets = (guesses.iter())
            .map(|guess| (guess.hardened(), self.weight * f32::from(guess.confidence() >= thresholds[guess.class()])));
        examples.add(&turn.rows(Some(View::Timecut)), targets);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thresholds_start_at_zero_and_follow_the_best_class() {
        let thresholds = |passed: &[Option<usize>]| {
            Curriculum { threshold: 0.9, weight: 1.0, passed: passed.to_vec() }.thresholds(3)
        };
        assert_eq!(thresholds(&[None, None]), [0.0; 3]);
        assert_eq!(thresholds(&[Some(0), None, None]), [0.9 * 0.5 / 1.5, 0.0, 0.0]);
        assert_eq!(thresholds(&[Some(0), Some(0), Some(1), None]), [0.9, 0.9 * 0.5 / 1.5, 0.0]);
    }
}
