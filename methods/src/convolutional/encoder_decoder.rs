//! The ladder paper's CNN-Encoder-Decoder (its equation 7): the labels' cost through the noisy path, plus the cost of
//! rebuilding unlabelled windows.
//!
//! The squared error is a mean over a window's values, not a sum. The paper gives neither its weight nor the noise.

use serde::{Deserialize, Serialize};

use super::cnn::{CNN, Cnn, Corruption};
use super::feed::Feed;
use super::mirror::AutoEncoder;
use super::network::Network;
use crate::error::check_range;
use crate::method::Method;
use crate::{Classifier, Recipe, Result, Task};

#[derive(Serialize, Deserialize)]
pub struct EncoderDecoder {
    #[serde(flatten)]
    cnn: Cnn,
    noise: f64,
    /// The paper's λ.
    reconstruction_weight: f64,
}

impl Default for EncoderDecoder {
    fn default() -> Self {
        Self { cnn: Cnn::default(), noise: 0.3, reconstruction_weight: 1.0 }
    }
}

impl Method for EncoderDecoder {
    const NAME: &'static str = "cnn-encoder-decoder";
    const ABOUT: &'static str = "The CNN, which also learns to denoise the unlabelled windows";

    fn check(&self) -> Result<()> {
        self.cnn.check()?;
        check_range("noise", self.noise, 0.0, 10.0)?;
        check_range("reconstruction_weight", self.reconstruction_weight, 1e-6, 1e4)
    }

    fn train(&self, task: &Task) -> Result<Classifier> {
        let network = Network::new(&CNN, task)?;
        let (layers, mut feed) = (&network.stack.layers, Feed::new(task, &network.inputs));
        let mut corruption = Corruption::new(self.noise, task.rng("labelled noise"));
        let mut auto_encoder =
            (!task.unlabelled.is_empty()).then(|| AutoEncoder::new(layers, self.noise, task)).transpose()?;
        let decoder = auto_encoder.as_ref().map(AutoEncoder::decoder_variables).unwrap_or_default();
        self.cnn.descent().run(task, network.stack.variables().chain(&decoder), || {
            let cost = corruption.label_cost(layers, &mut feed)?;
            let Some(auto_encoder) = &mut auto_encoder else { return Ok(cost) };
            Ok((cost + (auto_encoder.cost(&feed.unlabelled()?)? * self.reconstruction_weight)?)?)
        })?;
        network.into_classifier(task)
    }

    /// The noise helps by itself, so the control keeps it.
    fn control(&self) -> Option<Recipe> {
        Some(Recipe::of(self))
    }
}
