//! CapMatch as published (Xiao et al.), on raw windows. Equation numbers are the paper's.
//!
//! Taken literally it collapses, so five things are repaired:
//! - the threshold of equation 11 applies to a probability, since the margin loss stops a length at 0.9;
//! - a window under the threshold is left out of equation 11, where a target of zeros would shrink every capsule;
//! - equation 8 compares normalised features, and equations 8 and 9 are means, since their sums swamp the rest;
//! - the distillation loss has weight 0.1;
//! - the margin loss has its usual squares.
//!
//! The paper does not say how a window becomes tokens, how large the views' changes are, or how long it trains.

mod losses;
mod network;
mod pass;
mod plain_attention;
mod rms_prop;
mod stem;
mod step;
#[cfg(test)]
mod tests;
mod views;

use capmatch_kernels::dropout::Dropout;
use rand::Rng;
use serde::{Deserialize, Serialize};

use self::losses::Distance;
use self::network::Network;
pub(crate) use self::network::{ARCHITECTURE, load};
use self::pass::Design;
use self::rms_prop::RmsProp;
use self::step::{BATCH, Step, Unsupervised, Views};
use crate::batches::Shuffled;
use crate::error::check_range;
use crate::method::Method;
use crate::{Classifier, Recipe, Result, Task};

#[derive(Serialize, Deserialize)]
pub struct CapmatchPaper {
    steps: u32,
    learning_rate: f64,
    /// ε of equation 13.
    weight_penalty: f64,
    /// t_CM of equation 11.
    threshold: f64,
    distillation_loss: Distance,
    distillation_weight: f64,
    /// t_KD of equation 8.
    distillation_temperature: f64,
    /// τ of equation 12.
    contrastive_weight: f64,
    /// t_CL of equation 9.
    contrastive_temperature: f64,
}

impl Default for CapmatchPaper {
    fn default() -> Self {
        Self {
            steps: 1000,
            learning_rate: 0.001,
            weight_penalty: 0.0005,
            threshold: 0.95,
            distillation_loss: Distance::L2,
            distillation_weight: 0.1,
            distillation_temperature: 1.0,
            contrastive_weight: 0.1,
            contrastive_temperature: 1.0,
        }
    }
}

impl CapmatchPaper {
    fn unsupervised(&self, task: &Task) -> Unsupervised {
        let weight = |part, weight: f64| if task.uses(part) { weight as f32 } else { 0.0 };
        Unsupervised {
            threshold: self.threshold as f32,
            distance: self.distillation_loss,
            distillation: weight(DISTILLATION, self.distillation_weight),
            distillation_temperature: self.distillation_temperature as f32,
            contrastive: weight(CONTRASTIVE, self.contrastive_weight),
            contrastive_temperature: self.contrastive_temperature as f32,
        }
    }
}

impl Method for CapmatchPaper {
    const NAME: &'static str = "capmatch-paper";
    const ABOUT: &'static str = "CapMatch as published, on raw windows";
    const PARTS: &'static [&'static str] = &[ROUTING, CONTRASTIVE, DISTILLATION, CAPSULE_ATTENTION];

    fn check(&self) -> Result<()> {
        check_range("steps", self.steps, 1.0, 1e7)?;
        check_range("learning_rate", self.learning_rate, 1e-7, 0.1)?;
        check_range("weight_penalty", self.weight_penalty, 0.0, 1.0)?;
        check_range("threshold", self.threshold, 0.0, 1.0)?;
        check_range("distillation_weight", self.distillation_weight, 0.0, 100.0)?;
        check_range("distillation_temperature", self.distillation_temperature, 0.01, 100.0)?;
        check_range("contrastive_weight", self.contrastive_weight, 0.0, 100.0)?;
        check_range("contrastive_temperature", self.contrastive_temperature, 0.01, 100.0)
    }

    fn train(&self, task: &Task) -> Result<Classifier> {
        let design = Design { routing: task.uses(ROUTING), capsule_attention: task.uses(CAPSULE_ATTENTION) };
        let mut network = Network::new(design, task)?;
        let (mut step, mut optimiser) = (Step::new(&network), RmsProp::new(network.parameters.len()));
        let mut labelled =
            Shuffled::favouring_rare_classes(&task.labels, task.classes.len(), task.rng("labelled order"));
        let mut unlabelled = Shuffled::new(task.unlabelled.len(), task.rng("unlabelled order"));
        let [mut labelled_rng, mut unlabelled_rng] = ["labelled views", "unlabelled views"].map(|name| task.rng(name));
        let (steps, length, unsupervised) =
            (task.scaled(self.steps as usize), task.format.length, self.unsupervised(task));
        for done in 0..steps {
            let drawn = labelled.batch(BATCH);
            let known = network.scale.apply(drawn.iter().map(|&place| task.labelled[place]));
            let unknown = network.scale.apply(unlabelled.by_ref().take(BATCH).map(|place| task.unlabelled[place]));
            let views = Views {
                labelled: views::weak(&known, length, &mut labelled_rng),
                labels: drawn.iter().map(|&place| task.labels[place]).collect(),
                weak: views::weak(&unknown, length, &mut unlabelled_rng),
                timecut: views::timecut(&unknown, task.format, &mut unlabelled_rng),
            };
            step.take(&network, &views, &unsupervised, Dropout { seed: labelled_rng.next_u64() });
            let rate = self.learning_rate as f32 * DECAY.powi((DECAYS * done / steps) as i32);
            optimiser.descend(&mut network.parameters, step.gradients(), rate, self.weight_penalty as f32);
            task.report(done + 1, steps);
        }
        Classifier::new(task, network)
    }

    fn control(&self) -> Option<Recipe> {
        let Self { steps, learning_rate, weight_penalty, .. } = *self;
        Some(Recipe::of(&Self { steps, learning_rate, weight_penalty, ..Self::default() }))
    }
}

const ROUTING: &str = "routing";
const CONTRASTIVE: &str = "contrastive";
const DISTILLATION: &str = "distillation";
const CAPSULE_ATTENTION: &str = "capsule-attention";
/// The paper gives an initial learning rate and a decay, but not how often it applies.
const DECAY: f32 = 0.9;
const DECAYS: usize = 40;
