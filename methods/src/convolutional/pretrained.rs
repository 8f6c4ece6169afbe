//! The ladder paper's pretrained CNN: an auto-encoder on the unlabelled windows first, then the labels.
//!
//! The paper gives no details. Ours is the denoising auto-encoder of `cnn-encoder-decoder`, with all layers trained
//! at once, for as many steps as the labels then get.

use serde::{Deserialize, Serialize};

use super::cnn::{CNN, Cnn, learn_labels};
use super::feed::Feed;
use super::mirror::AutoEncoder;
use super::network::Network;
use super::stack::Layer;
use crate::error::check_range;
use crate::method::Method;
use crate::{Classifier, Recipe, Result, Task};

#[derive(Serialize, Deserialize)]
pub struct Pretrained {
    #[serde(flatten)]
    cnn: Cnn,
    noise: f64,
}

impl Default for Pretrained {
    fn default() -> Self {
        Self { cnn: Cnn::default(), noise: 0.3 }
    }
}

impl Method for Pretrained {
    const NAME: &'static str = "cnn-pretrained";
    const ABOUT: &'static str = "The CNN, started from an auto-encoder of the unlabelled windows";

    fn check(&self) -> Result<()> {
        self.cnn.check()?;
        check_range("noise", self.noise, 0.0, 10.0)
    }

    fn train(&self, task: &Task) -> Result<Classifier> {
        if task.unlabelled.is_empty() {
            return self.cnn.train(task);
        }
        let network = Network::new(&CNN, task)?;
        let mut feed = Feed::new(task, &network.inputs);
        let mut auto_encoder = AutoEncoder::new(&network.stack.layers, self.noise, task)?;
        let decoder = auto_encoder.decoder_variables();
        let variables = auto_encoder.encoder.iter().flat_map(Layer::variables).chain(&decoder);
        self.cnn.descent().stage(0, 2).run(task, variables, || auto_encoder.cost(&feed.unlabelled()?))?;
        learn_labels(feed, network, self.cnn.descent().stage(1, 2), task)
    }

    fn control(&self) -> Option<Recipe> {
        Some(Recipe::of(&self.cnn))
    }
}
