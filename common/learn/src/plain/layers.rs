//! The network's layers.

use candle_core::{D, Result, Tensor};
use candle_nn::ops::softmax;
use capmatch_kernels::layout::{
    CLASS_SIZE, HEADS, LENGTH_EPSILON, NORM_EPSILON, PRIMARY_SIZE, ROUTING_UPDATES, SQUASH_EPSILON, TOKENS,
};

/// `[.., input]` to `[.., output]`.
pub fn linear(input: &Tensor, [weight, bias]: &[Tensor; 2]) -> Result<Tensor> {
    let mut shape = input.dims().to_vec();
    shape[input.rank() - 1] = weight.dim(0)?;
    input.flatten_to(D::Minus2)?.matmul(&weight.t()?)?.broadcast_add(bias)?.reshape(shape)
}

/// Layer norm over the last dimension.
pub fn norm(input: &Tensor, [gain, bias]: &[Tensor; 2]) -> Result<Tensor> {
    let centred = input.broadcast_sub(&input.mean_keepdim(D::Minus1)?)?;
    let deviation = (centred.sqr()?.mean_keepdim(D::Minus1)? + f64::from(NORM_EPSILON))?.sqrt()?;
    centred.broadcast_div(&deviation)?.broadcast_mul(gain)?.broadcast_add(bias)
}

/// Capsule attention, `[row, token, 3 * width]` to `[row, token, width]`: scores are magnitudes, with no softmax.
pub fn attention(qkv: &Tensor) -> Result<Tensor> {
    let rows = qkv.dim(0)?;
    let parts = qkv.reshape((rows, TOKENS, 3, HEADS, ()))?.permute((2, 0, 3, 1, 4))?.contiguous()?;
    let (queries, keys, values) = (parts.get(0)?, parts.get(1)?, parts.get(2)?);
    let divisor = (queries.dim(D::Minus1)? as f64).sqrt() * TOKENS as f64;
    let scores = (queries.matmul(&keys.t()?.contiguous()?)?.abs()? / divisor)?;
    scores.matmul(&values)?.transpose(1, 2)?.reshape((rows, TOKENS, ()))
}

/// Shrinks vectors along the last dimension to a length under 1 (Sabour et al. 2017, equation 1).
pub fn squash(input: &Tensor) -> Result<Tensor> {
    let square = input.sqr()?.sum_keepdim(D::Minus1)?;
    let divisor = ((&square + 1.0)? * (&square + f64::from(SQUASH_EPSILON))?.sqrt()?)?;
    input.broadcast_mul(&(square / divisor)?)
}

/// `[row, token, width]` to `[row, capsule, PRIMARY_SIZE]`.
pub fn primary_capsules(tokens: &Tensor) -> Result<Tensor> {
    squash(&tokens.reshape((tokens.dim(0)?, (), PRIMARY_SIZE))?)
}

/// Each primary capsule's guess at each class capsule: `[row, class, capsule, CLASS_SIZE]`.
pub fn votes(primary: &Tensor, weight: &Tensor) -> Result<Tensor> {
    let (rows, capsules, _) = primary.dims3()?;
    let votes = primary.transpose(0, 1)?.contiguous()?.matmul(weight)?;
    votes.reshape((capsules, rows, (), CLASS_SIZE))?.permute((1, 2, 0, 3))?.contiguous()
}

/// Routing by agreement (Sabour et al. 2017, procedure 1): `[row, class, 1, capsule]`, adding up to 1 over classes.
pub fn coupling(votes: &Tensor) -> Result<Tensor> {
    let (rows, classes, capsules, _) = votes.dims4()?;
    let mut agreement = Tensor::zeros((rows, classes, 1, capsules), votes.dtype(), votes.device())?;
    for _ in 0..ROUTING_UPDATES {
        let guess = squash(&softmax(&agreement, 1)?.matmul(votes)?)?;
        agreement = (agreement + guess.matmul(&votes.t()?)?)?;
    }
    softmax(&agreement, 1)
}

/// `[row, class, CLASS_SIZE]`
pub fn class_capsules(votes: &Tensor, coupling: &Tensor) -> Result<Tensor> {
    squash(&coupling.matmul(votes)?.squeeze(2)?)
}

/// Euclidean length along the last dimension, which goes.
pub fn length(vectors: &Tensor) -> Result<Tensor> {
    (vectors.sqr()?.sum(D::Minus1)? + f64::from(LENGTH_EPSILON))?.sqrt()
}
