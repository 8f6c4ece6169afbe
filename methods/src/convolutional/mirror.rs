//! Decoders that undo an encoder layer by layer.

use candle_core::{Tensor, Var};

use super::cnn::Corruption;
use super::kernels::{Activation, mean_square_distance, unpool};
use super::stack::{Filters, Finish, Layer, Operation};
use super::weights::Source;
use crate::{Result, Task};

/// From an encoder layer's output back to the shape of its input.
pub struct Mirror {
    pool: Option<usize>,
    layer: Layer,
}

impl Mirror {
    pub fn of(encoder: &Layer, finish: Finish, source: &mut Source) -> Result<Self> {
        let (steps, channels) = encoder.input;
        let (pool, input, operation) = match encoder.operation {
            Operation::Convolve(filters) => {
                (None, encoder.output, Operation::Spread(Filters { channels, ..filters }, steps))
            }
            Operation::MaxPool(size) => (Some(size), encoder.input, Operation::Identity),
            _ => unreachable!("only convolutions and max pools are mirrored"),
        };
        Ok(Self { pool, layer: Layer::new("mirror".into(), input, (operation, finish), source)? })
    }

    /// `encoder_input` tells where a pool found its largest values.
    pub fn apply(&self, signal: &Tensor, encoder_input: &Tensor) -> Result<Tensor> {
        match self.pool {
            Some(size) => self.layer.train(&unpool(signal, encoder_input, size)?),
            None => self.layer.train(signal),
        }
    }

    pub fn variables(&self) -> impl Iterator<Item = &Var> {
        self.layer.variables()
    }
}

/// Rebuilds a window from a classifier's last hidden layer and the places of its pools' largest values.
pub struct AutoEncoder<'a> {
    pub encoder: &'a [Layer],
    mirrors: Vec<Mirror>,
    corruption: Corruption,
}

impl<'a> AutoEncoder<'a> {
    pub fn new(classifier: &'a [Layer], noise: f64, task: &Task) -> Result<Self> {
        let (encoder, mut source) = (&classifier[..classifier.len() - 1], Source::fresh(task.rng("decoder")));
        let mirrors = encoder.iter().enumerate().map(|(index, layer)| {
            let is_last_or_sparse = index == 0 || layer.weight.is_none();
            let finish = if is_last_or_sparse {
                Finish::Plain(Activation::Linear)
            } else {
                Finish::Normalised(Activation::Rectified)
            };
            Mirror::of(layer, finish, &mut source)
        });
        let corruption = Corruption::new(noise, task.rng("unlabelled noise"));
        Ok(Self { encoder, mirrors: mirrors.collect::<Result<_>>()?, corruption })
    }

    /// How far the rebuilding of noisy windows is from the clean ones.
    pub fn cost(&mut self, windows: &Tensor) -> Result<Tensor> {
        let (inputs, top) = self.corruption.pass(self.encoder, windows)?;
        let mut steps_down = self.mirrors.iter().zip(&inputs).rev();
        let rebuilt = steps_down.try_fold(top, |signal, (mirror, input)| mirror.apply(&signal, input))?;
        Ok(mean_square_distance(&rebuilt, windows)?)
    }

    pub fn decoder_variables(&self) -> Vec<Var> {
        self.mirrors.iter().flat_map(Mirror::variables).cloned().collect()
    }
}
