//! Training with weights, gradients and the optimiser's state kept on the device.

use candle_core::{Device, Tensor, Var};
use capmatch_kernels::dropout::Dropout;
use capmatch_kernels::layout::Layout;
use capmatch_kernels::optimiser::AdamStep;

use super::{forward, losses};
use crate::optimiser::{OptimiserState, clipping_scale};
use crate::trainer::Backend;
use crate::{Batch, Losses, Network, Optimiser, Result};

pub struct PlainTrainer {
    layout: Layout,
    device: Device,
    /// Flat, like the moments, so that an update is a handful of operations.
    parameters: Tensor,
    moments: Vec<Tensor>,
    steps: u64,
}

impl PlainTrainer {
    pub fn new(network: &Network, state: OptimiserState, device: Device) -> Result<Self> {
        let parameters = Tensor::new(network.parameters(), &device)?;
        let layout = Layout::new(network.architecture());
        let mut trainer = Self { layout, device, parameters, moments: Vec::new(), steps: 0 };
        trainer.set_state(state)?;
        Ok(trainer)
    }

    /// The flat gradient. A weight that gets none is an error, because candle would skip it without a word.
    pub fn gradient(&self, batch: &Batch, dropout: Dropout) -> candle_core::Result<(Tensor, Losses)> {
        let tensors = self.layout.tensors();
        let variables = tensors.iter().map(|tensor| {
            let values = self.parameters.narrow(0, tensor.span.start, tensor.span.len())?;
            Ok(Var::from_tensor(&values.reshape(tensor.shape.as_slice())?)?.into_inner())
        });
        let weights = variables.collect::<candle_core::Result<Vec<_>>>()?;
        let rows = Tensor::from_slice(batch.rows, (batch.weights.len(), ()), &self.device)?;
        let (objective, losses) = losses::objective(&forward(&weights, &rows, Some(dropout))?, batch)?;
        let gradients = objective.backward()?;
        let flat = weights.iter().zip(&tensors).map(|(weight, tensor)| match gradients.get(weight) {
            Some(gradient) => gradient.detach().flatten_all(),
            None => candle_core::bail!("{} has no gradient", tensor.name),
        });
        Ok((Tensor::cat(&flat.collect::<candle_core::Result<Vec<_>>>()?, 0)?, losses))
    }

    fn descend(&mut self, gradient: Tensor, optimiser: Optimiser, learning_rate: f32) -> candle_core::Result<()> {
        let scaled = |tensor: &Tensor, factor: f32| tensor * f64::from(factor);
        let blend = |old: &Tensor, new: &Tensor, decay: f32| scaled(old, decay)? + scaled(new, 1.0 - decay)?;
        (self.parameters, self.moments) = match optimiser {
            Optimiser::AdamW { weight_decay } => {
                let step = AdamStep::new(self.steps, learning_rate, weight_decay);
                let first = blend(&self.moments[0], &gradient, AdamStep::FIRST_DECAY)?;
                let second = blend(&self.moments[1], &gradient.sqr()?, AdamStep::SECOND_DECAY)?;
                let direction = (&first / (second.sqrt()? + f64::from(step.epsilon))?)?;
                ((scaled(&self.parameters, step.kept)? - scaled(&direction, step.rate))?, vec![first, second])
            }
            Optimiser::Sgd { .. } if self.moments.is_empty() => {
                ((&self.parameters - scaled(&gradient, learning_rate))?, Vec::new())
            }
            Optimiser::Sgd { momentum } => {
                let velocity = (scaled(&self.moments[0], momentum)? + gradient)?;
                ((&self.parameters - scaled(&velocity, learning_rate))?, vec![velocity])
            }
        };
        self.steps = self.steps.saturating_add(1);
        Ok(())
    }
}

impl Backend for PlainTrainer {
    fn step(&mut self, batch: &Batch, dropout: Dropout, optimiser: Optimiser, learning_rate: f32) -> Result<Losses> {
        let (gradient, losses) = self.gradient(batch, dropout)?;
        let scale = clipping_scale(gradient.sqr()?.sum_all()?.to_scalar()?)?;
        self.descend((gradient * f64::from(scale))?, optimiser, learning_rate)?;
        Ok(losses)
    }

    fn parameters(&self) -> Result<Vec<f32>> {
        Ok(self.parameters.to_vec1()?)
    }

    fn state(&self) -> Result<OptimiserState> {
        let moments = self.moments.iter().map(Tensor::to_vec1).collect::<candle_core::Result<_>>()?;
        Ok(OptimiserState { steps: self.steps, moments })
    }

    fn set_state(&mut self, state: OptimiserState) -> Result<()> {
        let moments = state.moments.into_iter().map(|moment| Tensor::new(moment, &self.device));
        (self.moments, self.steps) = (moments.collect::<candle_core::Result<_>>()?, state.steps);
        Ok(())
    }
}
