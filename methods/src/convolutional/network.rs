//! A stack of layers over raw windows, and its model file.

use candle_core::{Device, Tensor};
use capmatch_signals::WindowFormat;

use super::feed::Feed;
use super::kernels::BATCH;
use super::stack::{Finish, Operation, Size, Stack};
use super::weights::Source;
use crate::classifier::Scorer;
use crate::model_file::Stored;
use crate::scale::ChannelScale;
use crate::{Classifier, Result, Task};

/// A kind of network. Model files name it and hold no plan, so a changed plan needs a new name.
pub struct Design {
    pub name: &'static str,
    /// From a standardised window to the first layer's input. Both are `[channel, time]`.
    pub(super) prepare: fn(&WindowFormat, Vec<f32>) -> (Size, Vec<f32>),
    pub(super) plan: fn(classes: usize) -> Vec<(Operation, Finish)>,
}

impl Design {
    pub fn load(&'static self, stored: &Stored, classes: &[String], format: &WindowFormat) -> Result<Box<dyn Scorer>> {
        Ok(Box::new(Network::load(self, stored, classes.len(), format)?))
    }
}

/// The [`Design::prepare`] that changes nothing.
pub fn raw(format: &WindowFormat, window: Vec<f32>) -> (Size, Vec<f32>) {
    ((format.length, format.channels.len()), window)
}

pub struct Network {
    design: &'static Design,
    pub inputs: Inputs,
    pub stack: Stack,
}

impl Network {
    pub fn new(design: &'static Design, task: &Task) -> Result<Self> {
        let inputs = Inputs { format: task.format.clone(), scale: ChannelScale::fit(task), design };
        Self::build(inputs, task.classes.len(), &mut Source::fresh(task.rng("weights")))
    }

    pub fn load(design: &'static Design, stored: &Stored, classes: usize, format: &WindowFormat) -> Result<Self> {
        let inputs = Inputs { format: format.clone(), scale: ChannelScale::load(stored, format)?, design };
        Self::build(inputs, classes, &mut Source::File(stored))
    }

    fn build(inputs: Inputs, classes: usize, source: &mut Source) -> Result<Self> {
        let stack = Stack::new(inputs.size(), &(inputs.design.plan)(classes), source)?;
        Ok(Self { design: inputs.design, inputs, stack })
    }

    /// By the labelled windows alone, as the batches that taught it its classes were.
    pub fn calibrate(&mut self, task: &Task) -> Result<()> {
        let (mut feed, batches) = (Feed::new(task, &self.inputs), task.labelled.len().div_ceil(BATCH).clamp(4, 64));
        self.stack.calibrate((0..batches).map(|_| Ok(feed.labelled()?.windows)))
    }

    pub fn into_classifier(mut self, task: &Task) -> Result<Classifier> {
        self.calibrate(task)?;
        Classifier::new(task, self)
    }

    /// `scores` turns the stack's output into `[1, class, row]`, whose softmax is the answer.
    pub fn judge(&self, windows: &[&[f32]], scores: impl Fn(Tensor) -> Result<Tensor>) -> Result<Vec<f32>> {
        let mut probabilities = Vec::new();
        for windows in windows.chunks(BATCH) {
            let scores = scores(self.stack.infer(&self.inputs.batch(windows.iter().copied())?)?)?.detach();
            let rows = candle_nn::ops::softmax(&scores.squeeze(0)?.t()?.narrow(0, 0, windows.len())?, 1)?;
            probabilities.extend(rows.flatten_all()?.to_vec1::<f32>()?);
        }
        Ok(probabilities)
    }

    pub fn store_in(&self, mut stored: Stored) -> Result<Stored> {
        self.inputs.scale.store(&mut stored);
        self.stack.layers.iter().try_for_each(|layer| layer.store(&mut stored))?;
        Ok(stored)
    }
}

impl Scorer for Network {
    fn architecture(&self) -> &'static str {
        self.design.name
    }

    fn probabilities(&self, windows: &[&[f32]]) -> Result<Vec<f32>> {
        self.judge(windows, Ok)
    }

    fn store(&self) -> Result<Stored> {
        self.store_in(Stored::default())
    }
}

/// Turns windows into a network's input.
#[derive(Clone)]
pub struct Inputs {
    format: WindowFormat,
    scale: ChannelScale,
    design: &'static Design,
}

impl Inputs {
    pub fn size(&self) -> Size {
        (self.design.prepare)(&self.format, vec![0.0; self.format.values()]).0
    }

    /// Up to a batch of windows as `[time, channel, row]`, with zeros for missing rows.
    pub fn batch<'a>(&self, windows: impl Iterator<Item = &'a [f32]>) -> Result<Tensor> {
        let (steps, channels) = self.size();
        let mut values = vec![0.0; steps * channels * BATCH];
        for (row, window) in windows.enumerate() {
            let (_, prepared) = (self.design.prepare)(&self.format, self.scale.apply([window]));
            for (channel, series) in prepared.chunks_exact(steps).enumerate() {
                for (step, &value) in values.chunks_exact_mut(channels * BATCH).zip(series) {
                    step[channel * BATCH + row] = value;
                }
            }
        }
        Ok(Tensor::from_vec(values, (steps, channels, BATCH), &Device::Cpu)?)
    }
}
