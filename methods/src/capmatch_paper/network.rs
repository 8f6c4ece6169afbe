//! The paper's network over raw windows: its weights, and their place in a model file.

use capmatch_kernels::layout::{Architecture, Layout, Linear};
use capmatch_kernels::{Buffer, Instructions, SHARD_ROWS, Weights};
use capmatch_learn::Prediction;
use capmatch_signals::WindowFormat;
use rand::RngExt;
use rand_distr::StandardNormal;

use super::pass::{Design, Pass};
use super::stem::Stem;
use crate::classifier::Scorer;
use crate::model_file::Stored;
use crate::scale::ChannelScale;
use crate::{Error, Result, Task};

pub(crate) const ARCHITECTURE: &str = "capmatch-paper";

pub(super) struct Network {
    pub design: Design,
    pub stem: Stem,
    pub layout: Layout,
    pub parameters: Buffer,
    pub scale: ChannelScale,
}

impl Network {
    /// Linear layers start as in TensorFlow (Glorot and Bengio 2010), and votes normal with deviation 0.1.
    pub fn new(design: Design, task: &Task) -> Result<Self> {
        let (classes, most) = (task.classes.len(), capmatch_learn::Network::MOST_CLASSES);
        if classes > most {
            return Err(Error::Unsuited { method: ARCHITECTURE, reason: format!("it has over {most} classes") });
        }
        let mut network = Self::zeroed(design, task.format, classes, ChannelScale::fit(task));
        let (Self { layout, parameters, .. }, mut rng) = (&mut network, task.rng("initial weights"));
        for linear in layout.linears() {
            let bound = (6.0 / (linear.inputs + linear.outputs) as f32).sqrt();
            parameters[linear.weight()].fill_with(|| rng.random_range(-bound..bound));
        }
        for norm in layout.blocks.iter().flat_map(|block| [block.attention_norm, block.dense_norm]) {
            parameters[norm.gain()].fill(1.0);
        }
        parameters[layout.votes.clone()].fill_with(|| 0.1 * rng.sample::<f32, _>(StandardNormal));
        Ok(network)
    }

    pub fn weights(&self) -> Weights<'_> {
        Weights { instructions: Instructions::best(), layout: &self.layout, parameters: &self.parameters }
    }

    pub fn pass(&self) -> Pass {
        Pass::new(self.stem, self.design)
    }

    fn zeroed(design: Design, format: &WindowFormat, classes: usize, scale: ChannelScale) -> Self {
        let stem = Stem::of(format);
        let embed = Linear { start: 0, inputs: stem.kernel * stem.channels, outputs: FILTERS };
        let layout = Layout::with_embedding(Architecture { inputs: format.values(), classes }, embed, FILTERS);
        Self { design, stem, parameters: Buffer::zeroed(layout.votes.end), layout, scale }
    }
}

impl Scorer for Network {
    fn architecture(&self) -> &'static str {
        ARCHITECTURE
    }

    fn probabilities(&self, windows: &[&[f32]]) -> Result<Vec<f32>> {
        let (mut pass, mut probabilities) = (self.pass(), Vec::new());
        for windows in windows.chunks(SHARD_ROWS) {
            pass.forward(self.weights(), &self.scale.apply(windows.iter().copied()), None);
            for lengths in pass.lengths().iter().take(windows.len()) {
                probabilities.extend(Prediction::probabilities(lengths));
            }
        }
        Ok(probabilities)
    }

    fn store(&self) -> Result<Stored> {
        let mut stored = Stored::new(&self.design);
        self.scale.store(&mut stored);
        for tensor in self.layout.tensors() {
            stored.insert(tensor.name, &tensor.shape, self.parameters[tensor.span].to_vec());
        }
        Ok(stored)
    }
}

pub(crate) fn load(stored: &Stored, classes: &[String], format: &WindowFormat) -> Result<Box<dyn Scorer>> {
    let mut network = Network::zeroed(stored.settings()?, format, classes.len(), ChannelScale::load(stored, format)?);
    for tensor in network.layout.tensors() {
        network.parameters[tensor.span].copy_from_slice(stored.tensor(&tensor.name, &tensor.shape)?);
    }
    Ok(Box::new(network))
}

const FILTERS: usize = 64;
