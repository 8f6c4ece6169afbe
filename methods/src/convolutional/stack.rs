//! Layers in a row. Sizes are (steps of time, channels).

use candle_core::{Tensor, Var};

use super::kernels::{Activation, Convolution, Moments, Norm, max_pool, mean_over_time};
use super::weights::{Source, Start, Weights};
use crate::model_file::Stored;
use crate::{Error, Result};

pub type Size = (usize, usize);

#[derive(Clone, Copy)]
pub enum Operation {
    Convolve(Filters),
    /// A transposed convolution, to so many steps.
    Spread(Filters, usize),
    Dense(usize),
    MaxPool(usize),
    MeanOverTime,
    Identity,
}

#[derive(Clone, Copy)]
pub struct Filters {
    pub channels: usize,
    pub taps: usize,
    pub stride: usize,
    pub padding: usize,
}

impl Filters {
    pub const fn new(channels: usize, taps: usize) -> Self {
        Self { channels, taps, stride: 1, padding: 0 }
    }

    pub fn convolution(self, activation: Activation) -> Convolution {
        Convolution { stride: self.stride, padding: self.padding, activation }
    }
}

/// What follows a layer's operation.
#[derive(Clone, Copy, PartialEq)]
pub enum Finish {
    /// A bias and the activation, if the operation has weights.
    Plain(Activation),
    /// Batch norm, a gain and a bias, and the activation.
    Normalised(Activation),
    /// Batch norm alone.
    Standardised,
}

pub struct Layer {
    pub input: Size,
    pub output: Size,
    /// A dense layer has become a convolution.
    pub operation: Operation,
    finish: Finish,
    pub weight: Option<Tensor>,
    gain: Option<Tensor>,
    bias: Option<Tensor>,
    /// What batch norm uses once training is over.
    moments: Option<Moments>,
    weights: Weights,
    name: String,
}

impl Layer {
    pub fn new(
        name: String,
        input: Size,
        (operation, finish): (Operation, Finish),
        source: &mut Source,
    ) -> Result<Self> {
        let (steps, channels) = input;
        let operation = match operation {
            Operation::Dense(outputs) => Operation::Convolve(Filters::new(outputs, steps)),
            other => other,
        };
        let mut weights = Weights::default();
        let mut add = |part: &str, shape: &[usize], start| weights.add(source, format!("{name}.{part}"), shape, start);
        let (output, weight) = match operation {
            Operation::Convolve(filters @ Filters { taps, channels: outputs, .. }) => (
                (filters.convolution(Activation::Linear).steps_after(steps, taps)?, outputs),
                Some(add("weight", &[taps, channels, outputs], Start::Random { inputs: taps * channels })?),
            ),
            Operation::Spread(Filters { taps, channels: outputs, stride, .. }, longer) => {
                let inputs = channels * taps.div_ceil(stride).min(steps);
                ((longer, outputs), Some(add("weight", &[taps, outputs, channels], Start::Random { inputs })?))
            }
            Operation::MaxPool(size) => ((steps.div_ceil(size), channels), None),
            Operation::MeanOverTime => ((1, channels), None),
            Operation::Dense(_) | Operation::Identity => (input, None),
        };
        let has_gain = matches!(finish, Finish::Normalised(_));
        let has_bias = has_gain || (weight.is_some() && finish != Finish::Standardised);
        let gain = has_gain.then(|| add("gain", &[output.1], Start::Repeated(&[1.0]))).transpose()?;
        let bias = has_bias.then(|| add("bias", &[output.1], Start::Repeated(&[0.0]))).transpose()?;
        let moments = match (finish, source) {
            (Finish::Plain(_), _) | (_, Source::Fresh(_)) => None,
            (_, Source::File(stored)) => {
                let read = |part| stored.tensor(&format!("{name}.{part}"), &[output.1]).map(<[f32]>::to_vec);
                Some(Moments { mean: read("mean")?, variance: read("variance")? })
            }
        };
        if moments.iter().flat_map(|moments| &moments.variance).any(|&variance| variance < 0.0) {
            return Err(Error::damaged("a variance is negative"));
        }
        Ok(Self { input, output, operation, finish, weight, gain, bias, moments, weights, name })
    }

    /// Everything before batch norm, which is the whole of a plain layer.
    pub fn operate(&self, input: &Tensor) -> Result<Tensor> {
        let (activation, bias) = match self.finish {
            Finish::Plain(activation) => (activation, self.bias.as_ref()),
            _ => (Activation::Linear, None),
        };
        Ok(match (self.operation, &self.weight) {
            (Operation::Convolve(filters), Some(weight)) => {
                filters.convolution(activation).apply(input, weight, bias)?
            }
            (Operation::Spread(filters, steps), Some(weight)) => {
                filters.convolution(activation).transposed(input, weight, bias, steps)?
            }
            (Operation::MaxPool(size), _) => max_pool(input, size)?,
            (Operation::MeanOverTime, _) => mean_over_time(input)?,
            _ => input.clone(),
        })
    }

    /// The rest of the layer, with the caller's choice of moments and noise.
    pub fn finish(&self, operated: &Tensor, norm: impl FnOnce() -> Result<Norm>) -> Result<Tensor> {
        Ok(match self.finish {
            Finish::Plain(_) => operated.clone(),
            Finish::Normalised(activation) => {
                norm()?.then(activation).apply(operated, self.gain.as_ref().zip(self.bias.as_ref()))?
            }
            Finish::Standardised => norm()?.apply(operated, None)?,
        })
    }

    /// The whole layer, normalised by the batch.
    pub fn train(&self, input: &Tensor) -> Result<Tensor> {
        let operated = self.operate(input)?;
        self.finish(&operated, || Ok(Norm::of_batch(&operated)?))
    }

    pub fn variables(&self) -> impl Iterator<Item = &Var> {
        self.weights.variables()
    }

    pub fn store(&self, stored: &mut Stored) -> Result<()> {
        if let Some(Moments { mean, variance }) = &self.moments {
            stored.insert(format!("{}.mean", self.name), &[mean.len()], mean.clone());
            stored.insert(format!("{}.variance", self.name), &[mean.len()], variance.clone());
        }
        self.weights.store(stored)
    }
}

pub struct Stack {
    pub layers: Vec<Layer>,
    pub output: Size,
}

impl Stack {
    pub fn new(input: Size, plan: &[(Operation, Finish)], source: &mut Source) -> Result<Self> {
        let mut stack = Self { layers: Vec::new(), output: input };
        for (index, &step) in plan.iter().enumerate() {
            let layer = Layer::new(format!("layers.{index}"), stack.output, step, source)?;
            stack.output = layer.output;
            stack.layers.push(layer);
        }
        Ok(stack)
    }

    /// Normalises by the batch, so rows depend on each other.
    pub fn train(&self, input: &Tensor) -> Result<Tensor> {
        self.layers.iter().try_fold(input.clone(), |input, layer| layer.train(&input))
    }

    /// Normalises by what [`Self::calibrate`] found, so each row is judged alone.
    pub fn infer(&self, input: &Tensor) -> Result<Tensor> {
        self.layers.iter().try_fold(input.clone(), |input, layer| {
            let moments = || layer.moments.clone().expect("a stack is calibrated or loaded before it infers");
            layer.finish(&layer.operate(&input)?, || Ok(Norm::by(moments())))
        })
    }

    /// Measures each layer's moments with the final weights, which a running average only trails.
    pub fn calibrate(&mut self, batches: impl Iterator<Item = Result<Tensor>>) -> Result<()> {
        let mut seen = vec![Vec::new(); self.layers.len()];
        for batch in batches {
            self.layers.iter().zip(&mut seen).try_fold(batch?, |input, (layer, seen)| {
                let operated = layer.operate(&input)?;
                layer.finish(&operated, || {
                    Ok(Norm::of_batch(&operated).inspect(|norm| seen.push(norm.moments().clone()))?)
                })
            })?;
        }
        for (layer, seen) in self.layers.iter_mut().zip(seen) {
            layer.moments = Moments::pooled(&seen);
        }
        Ok(())
    }

    pub fn variables(&self) -> impl Iterator<Item = &Var> {
        self.layers.iter().flat_map(Layer::variables)
    }
}
