//! The fused kernels as candle custom operations, for networks that are built as a graph.
//!
//! Tensors here are `[shard, unit, row in shard]`; tokens' units are `feature * 4 + token`. [`crate::Trainer`] calls
//! the same kernels without a graph, which spares it an allocation and a copy for each layer.

use candle_core::{CpuStorage, CustomOp2, Layout, Result, Shape, Tensor, bail};
pub use capmatch_kernels::capsules::Capsules;
use capmatch_kernels::dropout::Mask;
use capmatch_kernels::layout::{CLASS_SIZE, HEADS, Linear, Norm, PRIMARY_CAPSULES, PRIMARY_SIZE, TOKENS};
use capmatch_kernels::norm::Moments;
use capmatch_kernels::routing::Routing;
use capmatch_kernels::{
    Buffer, COLUMNS, Feature, Instructions, SHARD_ROWS, Unit, Write, activation, attention, linear,
};

/// `[row, unit]` to shards, the last filled up with zeros.
pub fn into_shards(rows: &Tensor) -> Result<Tensor> {
    let (count, units) = rows.dims2()?;
    let padded = rows.pad_with_zeros(0, 0, count.next_multiple_of(SHARD_ROWS) - count)?;
    padded.reshape(((), SHARD_ROWS, units))?.transpose(1, 2)?.contiguous()
}

#[derive(Clone, Copy, Debug)]
pub enum Operation {
    /// Over each token, or over whole rows. Parameters: a weight `[output, input]`, then a bias.
    Linear {
        inputs: usize,
        outputs: usize,
    },
    /// Parameters: a gain, then a bias.
    Norm,
    /// Queries, keys and values in, a third as many units out.
    Attention,
    /// GELU, then dropout.
    Activation(Mask),
    Squash(Capsules),
    /// Squashed primary capsules in, class capsules before their squash out. Parameters: the votes' weight.
    Routing {
        classes: usize,
    },
}

impl Operation {
    /// `parameters` is flat, and `None` for an operation that has none.
    pub fn apply(self, input: &Tensor, parameters: Option<&Tensor>) -> Result<Tensor> {
        let none = Tensor::zeros(0, input.dtype(), input.device())?;
        input.contiguous()?.apply_op2(&parameters.unwrap_or(&none).contiguous()?, self)
    }

    /// The output's units, if the operation takes so many units and parameters.
    fn output_units(self, units: usize, parameters: usize) -> Option<usize> {
        const PRIMARY_UNITS: usize = PRIMARY_CAPSULES * PRIMARY_SIZE;
        let (fits, expected_parameters, outputs) = match self {
            Self::Linear { inputs, outputs } => {
                (units == inputs || units == TOKENS * inputs, (inputs + 1) * outputs, units / inputs.max(1) * outputs)
            }
            Self::Norm => (units.is_multiple_of(TOKENS), 2 * units / TOKENS, units),
            Self::Attention => (units.is_multiple_of(3 * HEADS * TOKENS), 0, units / 3),
            Self::Activation(_) => (units.is_multiple_of(TOKENS), 0, units),
            Self::Squash(Capsules::Primary) => (units == PRIMARY_UNITS, 0, units),
            Self::Squash(Capsules::Class) => (units.is_multiple_of(CLASS_SIZE), 0, units),
            Self::Routing { classes } => (units == PRIMARY_UNITS, units * classes * CLASS_SIZE, classes * CLASS_SIZE),
        };
        (fits && parameters == expected_parameters && outputs > 0).then_some(outputs)
    }

    fn forward(self, shard: usize, parameters: &[f32], input: &[f32], out: &mut [f32]) {
        let set = Instructions::best();
        let zeros = || vec![[0.0; COLUMNS]; out.len() / COLUMNS];
        match self {
            Self::Linear { inputs, outputs } => {
                linear::forward(set, Linear { start: 0, inputs, outputs }, parameters, input, out)
            }
            Self::Norm => Moments::of(set, features(input)).forward(
                set,
                norm(parameters),
                parameters,
                features(input),
                features_mut(out),
            ),
            Self::Attention => attention::forward(set, features(input), &zeros(), features_mut(out)),
            Self::Activation(mask) => {
                activation::train(
                    set,
                    &mut features(input).to_vec(),
                    &zeros(),
                    (mask, shard * SHARD_ROWS),
                    features_mut(out),
                );
            }
            Self::Squash(capsules) => capsules.squash(set, units(input), units_mut(out)),
            Self::Routing { .. } => Routing::default().forward(set, parameters, units(input), units_mut(out)),
        }
    }

    /// A custom operation keeps nothing but its inputs and output, so the cheap parts of `forward` run again.
    fn backward(
        self,
        shard: usize,
        parameters: &[f32],
        input: &[f32],
        incoming: &[f32],
        out: &mut [f32],
        gradient: &mut [f32],
    ) {
        let (set, gradient) = (Instructions::best(), (gradient, Write::Add));
        match self {
            Self::Linear { inputs, outputs } => {
                let layer = Linear { start: 0, inputs, outputs };
                linear::parameter_gradient(set, layer, input, incoming, &mut Buffer::default(), gradient);
                linear::input_gradient(set, layer, parameters, incoming, out);
            }
            Self::Norm => {
                let (layer, input) = ((norm(parameters), parameters), features(input));
                Moments::of(set, input).backward(set, layer, input, features(incoming), features_mut(out), gradient);
            }
            Self::Attention => attention::backward(set, features(input), features(incoming), features_mut(out)),
            Self::Activation(mask) => {
                out.copy_from_slice(input);
                activation::train(
                    set,
                    features_mut(out),
                    features(input),
                    (mask, shard * SHARD_ROWS),
                    &mut features(input).to_vec(),
                );
                activation::backward(set, features_mut(out), features(incoming));
            }
            Self::Squash(capsules) => capsules.backward(set, units(input), units(incoming), units_mut(out)),
            Self::Routing { .. } => {
                let mut routing = Routing::default();
                routing.forward(set, parameters, units(input), &mut units(incoming).to_vec());
                routing.backward(set, parameters, units(input), units(incoming), units_mut(out), gradient);
            }
        }
    }
}

impl CustomOp2 for Operation {
    fn name(&self) -> &'static str {
        "capmatch-kernel"
    }

    fn cpu_fwd(
        &self,
        input: &CpuStorage,
        input_layout: &Layout,
        parameters: &CpuStorage,
        parameter_layout: &Layout,
    ) -> Result<(CpuStorage, Shape)> {
        let (input, parameters) = (contiguous(input, input_layout)?, contiguous(parameters, parameter_layout)?);
        let (shards, units, rows) = input_layout.shape().dims3()?;
        let Some(outputs) = self.output_units(units, parameters.len()).filter(|_| rows == SHARD_ROWS) else {
            bail!("{self:?} cannot take the shape {:?} with {} parameters", input_layout.dims(), parameters.len())
        };
        let mut out = vec![0.0; shards * outputs * rows];
        for (shard, (input, out)) in input.chunks(units * rows).zip(out.chunks_mut(outputs * rows)).enumerate() {
            self.forward(shard, parameters, input, out);
        }
        Ok((CpuStorage::F32(out), (shards, outputs, rows).into()))
    }

    fn bwd(
        &self,
        input: &Tensor,
        parameters: &Tensor,
        _: &Tensor,
        incoming: &Tensor,
    ) -> Result<(Option<Tensor>, Option<Tensor>)> {
        let [values, weights, incoming] =
            [input, parameters, incoming].map(|tensor| tensor.flatten_all()?.to_vec1::<f32>());
        let (values, weights, incoming, shards) = (values?, weights?, incoming?, input.dim(0)?.max(1));
        let (mut out, mut gradient) = (vec![0.0; values.len()], vec![0.0; weights.len()]);
        let (input_length, output_length) = (values.len() / shards, incoming.len() / shards);
        for (shard, out) in out.chunks_mut(input_length.max(1)).enumerate() {
            let (input, incoming) =
                (&values[shard * input_length..][..input_length], &incoming[shard * output_length..][..output_length]);
            self.backward(shard, &weights, input, incoming, out, &mut gradient);
        }
        let like = |values, tensor: &Tensor| Tensor::from_vec(values, tensor.shape(), tensor.device()).map(Some);
        Ok((like(out, input)?, like(gradient, parameters)?))
    }
}

fn contiguous<'a>(storage: &'a CpuStorage, layout: &Layout) -> Result<&'a [f32]> {
    match layout.contiguous_offsets() {
        Some((start, end)) => Ok(&storage.as_slice()?[start..end]),
        None => bail!("a fused kernel needs contiguous tensors"),
    }
}

fn norm(parameters: &[f32]) -> Norm {
    Norm { start: 0, width: parameters.len() / 2 }
}

fn features(values: &[f32]) -> &[Feature] {
    values.as_chunks().0
}

fn features_mut(values: &mut [f32]) -> &mut [Feature] {
    values.as_chunks_mut().0
}

fn units(values: &[f32]) -> &[Unit] {
    values.as_chunks().0
}

fn units_mut(values: &mut [f32]) -> &mut [Unit] {
    values.as_chunks_mut().0
}
