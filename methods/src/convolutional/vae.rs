//! The semi-supervised variational auto-encoder of the smart-healthcare paper (its equation 33), which is the M2 model
//! of Kingma, Mohamed, Rezende and Welling (2014). Only the classifier is kept.
//!
//! The widths and the code's size are the paper's. It gives no taps, strides, likelihood or α, so those are ours: the
//! decoder gives a Gaussian, with a variance for each channel of a window, and its last layer is shared along time.
//! The expectation over an unlabelled window's class is one straight-through Gumbel-softmax draw, which costs one pass
//! of the decoder as the paper's algorithm does. The learning rate is higher than its 1e-5, for a far shorter run.

use candle_core::{Device, Tensor, Var};
use candle_nn::ops::{log_softmax, softmax};
use rand::RngExt;
use rand::rngs::ChaCha20Rng;
use rand_distr::{Exp1, StandardNormal};
use serde::{Deserialize, Serialize};

use super::descent::Descent;
use super::feed::{Feed, cross_entropy, marks};
use super::kernels::Activation::{Linear, Rectified};
use super::kernels::{BATCH, mean_over_time};
use super::network::{Design, Network, raw};
use super::stack::Finish::Plain;
use super::stack::Operation::{Convolve, Dense, MaxPool, Spread};
use super::stack::{Filters, Size, Stack};
use super::weights::Source;
use crate::error::check_range;
use crate::method::Method;
use crate::{Classifier, Recipe, Result, Task};

#[derive(Serialize, Deserialize)]
pub struct Vae {
    steps: u32,
    learning_rate: f64,
    /// The paper's α, for each value in a window.
    label_weight: f64,
}

impl Default for Vae {
    fn default() -> Self {
        Self { steps: 800, learning_rate: 0.001, label_weight: 1.0 }
    }
}

impl Method for Vae {
    const NAME: &'static str = "vae";
    const ABOUT: &'static str = "A classifier inside a variational auto-encoder";

    fn check(&self) -> Result<()> {
        Descent::new(self.steps, self.learning_rate).check()?;
        check_range("label_weight", self.label_weight, 1e-4, 1e4)
    }

    fn train(&self, task: &Task) -> Result<Classifier> {
        let network = Network::new(&VAE_CLASSIFIER, task)?;
        let (classifier, mut feed, mut rng) = (&network.stack, Feed::new(task, &network.inputs), task.rng("draws"));
        // Without unlabelled windows nothing joins the generator to the classifier.
        let generator =
            (!task.unlabelled.is_empty()).then(|| Generator::new(network.inputs.size(), task)).transpose()?;
        let variables = classifier.variables().chain(generator.iter().flat_map(Generator::variables));
        Descent::new(self.steps, self.learning_rate).run(task, variables, || {
            let batch = feed.labelled()?;
            let cost = cross_entropy(&classifier.train(&batch.windows)?, &batch.one_hot)?;
            let Some(generator) = &generator else { return Ok(cost) };
            let windows = feed.unlabelled()?;
            let scores = classifier.train(&windows)?;
            let entropy = cross_entropy(&scores, &softmax(&scores, 1)?)?;
            let unlabelled = (generator.cost(&windows, &draw_classes(&scores, &mut rng)?, &mut rng)? - entropy)?;
            let bounds = (generator.cost(&batch.windows, &batch.one_hot, &mut rng)? + unlabelled)?;
            Ok((cost + (bounds / (self.label_weight * task.format.values() as f64))?)?)
        })?;
        network.into_classifier(task)
    }

    fn control(&self) -> Option<Recipe> {
        Some(Recipe::of(self))
    }
}

/// q(z | x) and p(x | y, z).
struct Generator {
    encoder: Stack,
    trunk: Stack,
    mean: Stack,
    log_variance: Stack,
}

impl Generator {
    fn new(window @ (steps, channels): Size, task: &Task) -> Result<Self> {
        let source = &mut Source::fresh(task.rng("generator"));
        let strided = |channels, taps, stride, padding| Filters { channels, taps, stride, padding };
        let doubling = |channels, steps| (Spread(strided(channels, 4, 2, 1), steps), Plain(Rectified));
        let encoder = [
            (Convolve(strided(60, 8, 4, 2)), Plain(Rectified)),
            (Convolve(strided(180, 4, 4, 0)), Plain(Rectified)),
            (Dense(120), Plain(Rectified)),
            (Dense(90), Plain(Rectified)),
            (Dense(2 * CODE), Plain(Linear)),
        ];
        let trunk = Stack::new((1, CODE + task.classes.len()), &[(Dense(90), Plain(Rectified)); 2], source)?;
        let mean = [
            (Spread(Filters::new(90, steps / 32), steps / 32), Plain(Rectified)),
            doubling(60, steps / 16),
            doubling(120, steps / 8),
            doubling(60, steps / 4),
            (Spread(strided(channels, 8, 4, 2), steps), Plain(Linear)),
        ];
        Ok(Self {
            encoder: Stack::new(window, &encoder, source)?,
            mean: Stack::new(trunk.output, &mean, source)?,
            log_variance: Stack::new(trunk.output, &[(Dense(channels), Plain(Linear))], source)?,
            trunk,
        })
    }

    /// The negative lower bound on log p(x, y), less its constants: the paper's M, as a mean over rows.
    fn cost(&self, windows: &Tensor, classes: &Tensor, rng: &mut ChaCha20Rng) -> Result<Tensor> {
        let posterior = self.encoder.train(windows)?;
        let (centre, log_deviation) = (posterior.narrow(1, 0, CODE)?, bounded(&posterior.narrow(1, CODE, CODE)?)?);
        let deviation = log_deviation.exp()?;
        let divergence = (((centre.sqr()? + deviation.sqr()?)? / 2.0)? - log_deviation)?.sum_all()?;
        let code = (centre + (deviation * draws(CODE, || rng.sample(StandardNormal))?)?)?;
        let hidden = self.trunk.train(&Tensor::cat(&[&code, classes], 1)?)?;
        let error = mean_over_time(&(self.mean.train(&hidden)? - windows)?.sqr()?)?;
        let log_variance = bounded(&self.log_variance.train(&hidden)?)?;
        let surprise =
            (((error * log_variance.neg()?.exp()?)? + log_variance)?.sum_all()? * (windows.dim(0)? as f64 / 2.0))?;
        Ok(((surprise + divergence)? / BATCH as f64)?)
    }

    fn variables(&self) -> impl Iterator<Item = &Var> {
        [&self.encoder, &self.trunk, &self.mean, &self.log_variance].into_iter().flat_map(Stack::variables)
    }
}

/// One-hot draws from the softmax of `scores`, with the gradient of their relaxation (Jang, Gu and Poole, 2017).
fn draw_classes(scores: &Tensor, rng: &mut ChaCha20Rng) -> Result<Tensor> {
    let classes = scores.dim(1)?;
    let gumbel = draws(classes, || -rng.sample::<f32, _>(Exp1).max(f32::MIN_POSITIVE).ln())?;
    let relaxed = softmax(&(log_softmax(scores, 1)? + gumbel)?, 1)?;
    let chosen = relaxed.argmax(1)?.flatten_all()?.to_vec1::<u32>()?;
    Ok((marks(classes, chosen.into_iter().map(|class| (class as usize, 1.0)))? + (&relaxed - relaxed.detach())?)?)
}

fn draws(channels: usize, draw: impl FnMut() -> f32) -> Result<Tensor> {
    let values = std::iter::repeat_with(draw).take(channels * BATCH).collect();
    Ok(Tensor::from_vec(values, (1, channels, BATCH), &Device::Cpu)?)
}

/// Keeps a logarithm within ±5. A still wearer's variance would otherwise fall without end, and swamp the gradient.
fn bounded(logarithm: &Tensor) -> Result<Tensor> {
    Ok(((logarithm / 5.0)?.tanh()? * 5.0)?)
}

pub static VAE_CLASSIFIER: Design = Design {
    name: "vae-classifier",
    prepare: raw,
    plan: |classes| {
        vec![
            (Convolve(Filters::new(60, 9)), Plain(Rectified)),
            (MaxPool(20), Plain(Linear)),
            (Convolve(Filters { padding: 1, ..Filters::new(180, 3) }), Plain(Rectified)),
            (Dense(100), Plain(Rectified)),
            (Dense(100), Plain(Rectified)),
            (Dense(classes), Plain(Linear)),
        ]
    },
};

const CODE: usize = 6;

#[cfg(test)]
mod tests {
    use capmatch_signals::seeded;

    use super::*;

    #[test]
    fn classes_are_drawn_as_often_as_they_are_likely_and_pass_a_gradient() -> Result<()> {
        let scores = Var::from_tensor(&marks(2, [(0, 3f32.ln()); BATCH].into_iter())?)?;
        let (mut rng, mut first) = (seeded(0, "draws"), 0.0);
        for _ in 0..100 {
            let count = draw_classes(&scores, &mut rng)?.narrow(1, 0, 1)?.sum_all()?;
            assert!(count.backward()?.get(&scores).unwrap().flatten_all()?.to_vec1::<f32>()?[0] > 0.0);
            first += count.to_scalar::<f32>()? / (100 * BATCH) as f32;
        }
        assert!((first - 0.75).abs() < 0.03, "{first}");
        Ok(())
    }
}
