//! The supervised CNN of Zeng, Yu, Wang, Nguyen, Mengshoel and Lane (2017), and the noisy pass of its relatives.
//!
//! The layers are the paper's. It gives no optimiser, batch or length of training, so those are ours. Windows are the
//! product's, not two seconds long, and a convolution sees all channels at once.

use candle_core::Tensor;
use rand::rngs::ChaCha20Rng;
use serde::{Deserialize, Serialize};

use super::descent::Descent;
use super::feed::{Feed, cross_entropy};
use super::kernels::Activation::{Linear, Rectified};
use super::kernels::{NoiseSource, Norm};
use super::network::{Design, Network, raw};
use super::stack::Finish::Normalised;
use super::stack::Operation::{Convolve, Dense, MaxPool};
use super::stack::{Filters, Layer};
use crate::method::Method;
use crate::{Classifier, Recipe, Result, Task};

#[derive(Serialize, Deserialize)]
pub struct Cnn {
    pub(super) steps: u32,
    pub(super) learning_rate: f64,
}

impl Default for Cnn {
    fn default() -> Self {
        Self { steps: 800, learning_rate: 0.003 }
    }
}

impl Cnn {
    pub(super) fn descent(&self) -> Descent {
        Descent::new(self.steps, self.learning_rate)
    }
}

impl Method for Cnn {
    const NAME: &'static str = "cnn";
    const ABOUT: &'static str = "The ladder paper's convolutional network, on labels alone";

    fn check(&self) -> Result<()> {
        self.descent().check()
    }

    fn train(&self, task: &Task) -> Result<Classifier> {
        let network = Network::new(&CNN, task)?;
        learn_labels(Feed::new(task, &network.inputs), network, self.descent(), task)
    }

    fn control(&self) -> Option<Recipe> {
        None
    }
}

pub(super) fn learn_labels(mut feed: Feed, network: Network, descent: Descent, task: &Task) -> Result<Classifier> {
    descent.run(task, network.stack.variables(), || {
        let batch = feed.labelled()?;
        cross_entropy(&network.stack.train(&batch.windows)?, &batch.one_hot)
    })?;
    network.into_classifier(task)
}

/// Adds Gaussian noise to the input, and to every layer after its batch norm.
pub(super) struct Corruption {
    source: NoiseSource,
    deviation: f32,
    rng: ChaCha20Rng,
}

impl Corruption {
    pub fn new(deviation: f64, mut rng: ChaCha20Rng) -> Self {
        Self { source: NoiseSource::new(&mut rng), deviation: deviation as f32, rng }
    }

    pub fn added_to(&mut self, norm: Norm) -> Norm {
        norm.with_noise(self.source.draw(self.deviation, &mut self.rng))
    }

    pub fn input(&mut self, windows: &Tensor) -> Result<Tensor> {
        Ok(self.added_to(Norm::none(windows.dim(1)?)).apply(windows, None)?)
    }

    /// Each layer's input, and the last one's output.
    pub fn pass(&mut self, layers: &[Layer], windows: &Tensor) -> Result<(Vec<Tensor>, Tensor)> {
        let (mut inputs, mut signal) = (Vec::new(), self.input(windows)?);
        for layer in layers {
            let operated = layer.operate(&signal)?;
            inputs.push(signal);
            signal = layer.finish(&operated, || Ok(self.added_to(Norm::of_batch(&operated)?)))?;
        }
        Ok((inputs, signal))
    }

    /// The supervised cost of the next labelled batch, through the noisy path.
    pub fn label_cost(&mut self, layers: &[Layer], feed: &mut Feed) -> Result<Tensor> {
        let batch = feed.labelled()?;
        cross_entropy(&self.pass(layers, &batch.windows)?.1, &batch.one_hot)
    }
}

/// As in any ladder network, a pooling layer has its own batch norm.
pub static CNN: Design = Design {
    name: "cnn",
    prepare: raw,
    plan: |classes| {
        vec![
            (Convolve(Filters::new(40, 5)), Normalised(Rectified)),
            (MaxPool(2), Normalised(Linear)),
            (Convolve(Filters::new(50, 3)), Normalised(Rectified)),
            (MaxPool(2), Normalised(Linear)),
            (Convolve(Filters::new(20, 3)), Normalised(Rectified)),
            (Convolve(Filters::new(50, 1)), Normalised(Rectified)),
            (Dense(classes), Normalised(Linear)),
        ]
    },
};
