//! The network, its losses and its training in plain tensor operations.
//!
//! This is what runs on CUDA, and what every fused kernel is tested against. It avoids candle's `LayerNorm` and
//! `softmax_last_dim`, which silently cut the gradient.

pub(crate) mod layers;
pub(crate) mod losses;
mod trainer;

use candle_core::{DType, Result, Tensor};
use capmatch_kernels::dropout::{Dropout, Mask};
use capmatch_kernels::layout::{TOKENS, WIDTHS};

pub(crate) use self::trainer::PlainTrainer;

/// [`crate::Features`] as tensors with a row each.
pub(crate) struct Outputs {
    pub lengths: Tensor,
    pub blocks: Vec<Tensor>,
    pub capsules: Tensor,
}

/// `weights` are in the order of the flat vector, and `rows` is `[row, input]`.
pub(crate) fn forward(weights: &[Tensor], rows: &Tensor, dropout: Option<Dropout>) -> Result<Outputs> {
    let (tokens, blocks) = encode(weights, rows, dropout)?;
    let votes = layers::votes(&layers::primary_capsules(&tokens)?, &weights[weights.len() - 1])?;
    let capsules = layers::class_capsules(&votes, &layers::coupling(&votes.detach())?)?;
    Ok(Outputs { lengths: layers::length(&capsules)?, blocks, capsules: capsules.flatten_from(1)? })
}

/// The last block's `[row, token, feature]`, and every block's `[row, feature * token]`.
pub(crate) fn encode(weights: &[Tensor], rows: &Tensor, dropout: Option<Dropout>) -> Result<(Tensor, Vec<Tensor>)> {
    let count = rows.dim(0)?;
    let as_tokens = |units: Tensor| units.reshape((count, (), TOKENS))?.transpose(1, 2)?.contiguous();
    let rows = match dropout {
        Some(dropout) => (rows * factors(dropout.input(), count, rows.dim(1)?, rows)?)?,
        None => rows.clone(),
    };
    let (pairs, _votes) = weights.as_chunks::<2>();
    let mut tokens = as_tokens(layers::linear(&rows, &pairs[0])?)?;
    let mut blocks = Vec::new();
    for (index, [widen, attention_norm, qkv, dense_norm, dense]) in pairs[1..].as_chunks().0.iter().enumerate() {
        tokens = layers::linear(&tokens, widen)?;
        tokens = (layers::attention(&layers::linear(&layers::norm(&tokens, attention_norm)?, qkv)?)? + tokens)?;
        let mut activations = layers::linear(&layers::norm(&tokens, dense_norm)?, dense)?.gelu_erf()?;
        if let Some(dropout) = dropout {
            let mask = factors(dropout.block(index), count, TOKENS * WIDTHS[index], &rows)?;
            activations = (activations * as_tokens(mask)?)?;
        }
        tokens = (tokens + activations)?;
        blocks.push(tokens.transpose(1, 2)?.flatten_from(1)?);
    }
    Ok((tokens, blocks))
}

/// Tensors as one flat vector.
pub(crate) fn join<'a>(tensors: impl IntoIterator<Item = &'a Tensor>) -> Result<Vec<f32>> {
    let flat = tensors.into_iter().map(|tensor| tensor.detach().flatten_all()).collect::<Result<Vec<_>>>()?;
    Tensor::cat(&flat, 0)?.to_dtype(DType::F32)?.to_vec1()
}

/// Values as `[rows, _]`, on the device and in the precision of `like`.
fn matrix(values: &[f32], rows: usize, like: &Tensor) -> Result<Tensor> {
    Tensor::from_slice(values, (rows, ()), like.device())?.to_dtype(like.dtype())
}

/// We draw masks ourselves because candle's generator cannot be seeded on the CPU.
pub(crate) fn factors(mask: Mask, rows: usize, units: usize, like: &Tensor) -> Result<Tensor> {
    let values: Vec<f32> = (0..rows).flat_map(|row| (0..units).map(move |unit| mask.factor(unit, row))).collect();
    matrix(&values, rows, like)
}
