//! The CNN-Ladder (the ladder paper's equation 8): every layer's noisy values are denoised, from the signal above and
//! a lateral connection, towards their clean values.
//!
//! Each cost is a mean over the layer's values, not a sum. The listed network has 8 levels with the input, where the
//! paper counts 10. A combinator's parameters are shared along time. The paper gives neither the noise nor its main
//! table's weights; ours favour the input tenfold, as one of its ablations does.

use candle_core::{Tensor, Var};
use serde::{Deserialize, Serialize};

use super::cnn::{CNN, Cnn, Corruption};
use super::feed::Feed;
use super::kernels::{COMBINATOR_START, Norm, combine, mean_square_distance};
use super::mirror::Mirror;
use super::network::Network;
use super::stack::{Finish, Layer};
use super::weights::{Source, Start, Weights};
use crate::error::check_range;
use crate::method::Method;
use crate::{Classifier, Recipe, Result, Task};

#[derive(Serialize, Deserialize)]
pub struct Ladder {
    #[serde(flatten)]
    cnn: Cnn,
    noise: f64,
    /// The paper's λ for each level, from the input to the classes.
    layer_weights: [f64; LEVELS],
}

impl Default for Ladder {
    fn default() -> Self {
        Self { cnn: Cnn::default(), noise: 0.3, layer_weights: [1.0, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1] }
    }
}

impl Method for Ladder {
    const NAME: &'static str = "cnn-ladder";
    const ABOUT: &'static str = "The CNN as a ladder network, which denoises every layer";

    fn check(&self) -> Result<()> {
        self.cnn.check()?;
        check_range("noise", self.noise, 0.0, 10.0)?;
        self.layer_weights.iter().try_for_each(|&weight| check_range("layer_weights", weight, 1e-6, 1e4))
    }

    fn train(&self, task: &Task) -> Result<Classifier> {
        let network = Network::new(&CNN, task)?;
        let (layers, mut feed) = (&network.stack.layers, Feed::new(task, &network.inputs));
        let [mut labelled_noise, mut unlabelled_noise] =
            ["labelled noise", "unlabelled noise"].map(|purpose| Corruption::new(self.noise, task.rng(purpose)));
        let decoder = (!task.unlabelled.is_empty()).then(|| Decoder::new(layers, task)).transpose()?;
        let variables = network.stack.variables().chain(decoder.iter().flat_map(Decoder::variables));
        self.cnn.descent().run(task, variables, || {
            let mut cost = labelled_noise.label_cost(layers, &mut feed)?;
            let Some(decoder) = &decoder else { return Ok(cost) };
            let windows = feed.unlabelled()?;
            let noisy = Climb::new(layers, unlabelled_noise.input(&windows)?, |norm| unlabelled_noise.added_to(norm))?;
            let clean = Climb::new(layers, windows, |norm| norm)?.laterals;
            for ((estimate, clean), weight) in decoder.denoise(&noisy)?.iter().zip(clean).zip(self.layer_weights) {
                cost = (cost + (mean_square_distance(estimate, &clean)? * weight)?)?;
            }
            Ok(cost)
        })?;
        network.into_classifier(task)
    }

    /// The noise helps by itself, so the control keeps it.
    fn control(&self) -> Option<Recipe> {
        Some(Recipe::of(self))
    }
}

/// One pass up the encoder. Both lists start with the input.
struct Climb {
    /// Each level after batch norm and noise: the paper's z.
    laterals: Vec<Tensor>,
    outputs: Vec<Tensor>,
}

impl Climb {
    fn new(layers: &[Layer], input: Tensor, mut corrupt: impl FnMut(Norm) -> Norm) -> Result<Self> {
        let (mut laterals, mut outputs) = (vec![input.clone()], vec![input]);
        for (level, layer) in layers.iter().enumerate() {
            let operated = layer.operate(&outputs[level])?;
            let lateral = corrupt(Norm::of_batch(&operated)?).apply(&operated, None)?;
            outputs.push(layer.finish(&lateral, || Ok(Norm::none(layer.output.1)))?);
            laterals.push(lateral);
        }
        Ok(Self { laterals, outputs })
    }
}

struct Decoder {
    /// One for each layer.
    mirrors: Vec<Mirror>,
    /// One for each level.
    combinators: Vec<Tensor>,
    weights: Weights,
}

impl Decoder {
    fn new(layers: &[Layer], task: &Task) -> Result<Self> {
        let (mut source, mut weights) = (Source::fresh(task.rng("decoder")), Weights::default());
        let mirrors =
            layers.iter().map(|layer| Mirror::of(layer, Finish::Standardised, &mut source)).collect::<Result<_>>()?;
        let widths = layers.iter().map(|layer| layer.input.1).chain([task.classes.len()]);
        let combinators = widths.enumerate().map(|(level, channels)| {
            let shape = [channels, COMBINATOR_START.len()];
            weights.add(&mut source, format!("combinators.{level}"), &shape, Start::Repeated(&COMBINATOR_START))
        });
        Ok(Self { mirrors, combinators: combinators.collect::<Result<_>>()?, weights })
    }

    /// An estimate of each level's clean values, from the input up.
    fn denoise(&self, Climb { laterals, outputs }: &Climb) -> Result<Vec<Tensor>> {
        let mut estimates = Vec::new();
        for level in (0..LEVELS).rev() {
            let above = match estimates.last() {
                Some(estimate) => self.mirrors[level].apply(estimate, &outputs[level])?,
                None => {
                    let probabilities = candle_nn::ops::softmax(&outputs[level], 1)?;
                    Norm::of_batch(&probabilities)?.apply(&probabilities, None)?
                }
            };
            estimates.push(combine(&laterals[level], &above, &self.combinators[level])?);
        }
        estimates.reverse();
        Ok(estimates)
    }

    fn variables(&self) -> impl Iterator<Item = &Var> {
        self.mirrors.iter().flat_map(Mirror::variables).chain(self.weights.variables())
    }
}

/// The input, and each of the CNN's layers.
const LEVELS: usize = 8;
