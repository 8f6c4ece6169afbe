//! The ladder paper's logistic regression, on each channel's mean, deviation, largest and smallest value and each
//! pair's correlation.
//!
//! The paper names no penalty or solver. Ours has the usual L2 penalty, and is fitted in batches by Adam.

use capmatch_signals::WindowFormat;
use serde::{Deserialize, Serialize};

use super::descent::Descent;
use super::feed::{Feed, cross_entropy};
use super::kernels::Activation;
use super::network::{Design, Network};
use super::stack::{Finish, Operation, Size};
use crate::error::check_range;
use crate::method::Method;
use crate::{Classifier, Recipe, Result, Task};

#[derive(Serialize, Deserialize)]
pub struct Logistic {
    steps: u32,
    learning_rate: f64,
    /// Of half the weights' squared norm, against the summed cost of all labels.
    penalty: f64,
}

impl Default for Logistic {
    fn default() -> Self {
        Self { steps: 2000, learning_rate: 0.03, penalty: 1.0 }
    }
}

impl Method for Logistic {
    const NAME: &'static str = "logistic";
    const ABOUT: &'static str = "Logistic regression on simple statistics, on labels alone";

    fn check(&self) -> Result<()> {
        Descent::new(self.steps, self.learning_rate).check()?;
        check_range("penalty", self.penalty, 0.0, 1e6)
    }

    fn train(&self, task: &Task) -> Result<Classifier> {
        let mut network = Network::new(&LOGISTIC, task)?;
        network.calibrate(task)?;
        let (stack, mut feed) = (&network.stack, Feed::new(task, &network.inputs));
        let weight = stack.layers[1].weight.as_ref().expect("the second layer is dense");
        Descent::new(self.steps, self.learning_rate).run(task, stack.variables(), || {
            let batch = feed.labelled()?;
            let penalty = (weight.sqr()?.sum_all()? * (self.penalty / 2.0 / task.labelled.len() as f64))?;
            Ok((cross_entropy(&stack.infer(&batch.windows)?, &batch.one_hot)? + penalty)?)
        })?;
        Classifier::new(task, network)
    }

    fn control(&self) -> Option<Recipe> {
        None
    }
}

fn statistics(format: &WindowFormat, mut window: Vec<f32>) -> (Size, Vec<f32>) {
    let (mut features, count) = (Vec::new(), format.length as f32);
    for series in window.chunks_exact_mut(format.length) {
        let mean = series.iter().sum::<f32>() / count;
        let deviation = (series.iter().map(|value| (value - mean).powi(2)).sum::<f32>() / count).sqrt();
        let extreme = |choose: fn(f32, f32) -> f32| series.iter().copied().fold(mean, choose);
        features.extend([mean, deviation, extreme(f32::max), extreme(f32::min)]);
        series.iter_mut().for_each(|value| *value = (*value - mean) / deviation.max(STILL));
    }
    let standardised = || window.chunks_exact(format.length);
    for (index, first) in standardised().enumerate() {
        let correlation = |second: &[f32]| first.iter().zip(second).map(|(a, b)| a * b).sum::<f32>() / count;
        features.extend(standardised().take(index).map(correlation));
    }
    ((1, features.len()), features)
}

pub static LOGISTIC: Design = Design {
    name: "logistic",
    prepare: statistics,
    plan: |classes| {
        vec![
            (Operation::Identity, Finish::Standardised),
            (Operation::Dense(classes), Finish::Plain(Activation::Linear)),
        ]
    },
};

/// Below this deviation a channel's correlations fade, since they would be of rounding errors.
const STILL: f32 = 1e-4;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn statistics_match_a_hand_worked_case() {
        let format =
            WindowFormat { channels: ["a", "b", "c"].map(String::from).into(), rate_hz: 1.0, length: 2, hop: 2 };
        let (size, features) = statistics(&format, vec![1.0, 3.0, 4.0, -4.0, 7.0, 7.0]);
        assert_eq!(size, (1, 15));
        assert_eq!(features, [2.0, 1.0, 3.0, 1.0, 0.0, 4.0, 4.0, -4.0, 7.0, 0.0, 7.0, 7.0, -1.0, 0.0, 0.0]);
    }
}
