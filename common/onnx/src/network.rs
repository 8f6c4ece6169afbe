//! The capsule transformer, as `capmatch_learn` computes it in plain tensor operations.

use std::f32::consts::SQRT_2;
use std::ops::Range;

use capmatch_kernels::layout::{
    CLASS_SIZE, HEADS, LENGTH_EPSILON, Layout, Linear, NORM_EPSILON, Norm, PRIMARY_CAPSULES, PRIMARY_SIZE,
    ROUTING_UPDATES, SQUASH_EPSILON, TOKENS,
};
use capmatch_learn::{Network, Prediction, Standardiser};

use crate::graph::Value;

pub fn standardise<'g>(rows: Value<'g>, standardiser: &Standardiser) -> Value<'g> {
    let [mean, deviation] =
        [standardiser.mean(), standardiser.deviation()].map(|values| rows.graph.constant(&[values.len()], values));
    ((rows - mean) / (deviation + 1e-3)).clamp(-Standardiser::BOUND, Standardiser::BOUND)
}

/// `[window, input]` to `[window, class]` capsule lengths.
pub fn lengths<'g>(rows: Value<'g>, network: &Network) -> Value<'g> {
    let (layout, weights) = (Layout::new(network.architecture()), Weights(network.parameters()));
    let mut tokens = weights.linear(rows, layout.embed).reshape(&[0, -1, TOKENS as i64]).transpose(&[0, 2, 1]);
    for block in layout.blocks {
        tokens = weights.linear(tokens, block.widen);
        let qkv = weights.linear(weights.norm(tokens, block.attention_norm), block.qkv);
        tokens = attention(qkv, block.qkv.inputs) + tokens;
        tokens = tokens + gelu(weights.linear(weights.norm(tokens, block.dense_norm), block.dense));
    }
    let primary = squash(tokens.reshape(&[0, -1, PRIMARY_SIZE as i64]));
    let classes = layout.architecture.classes;
    let capsules = route(weights.votes(primary, layout.votes, classes), classes);
    (capsules.sum_of_squares(-1) + LENGTH_EPSILON).sqrt().flatten()
}

/// As [`Prediction::probabilities`].
pub fn probabilities(lengths: Value<'_>) -> Value<'_> {
    let lengths = lengths.clamp(1e-4, 1.0 - 1e-4);
    let odds = lengths / (lengths.graph.constant(&[], &[1.0]) - lengths);
    (odds.ln() / Prediction::TEMPERATURE).softmax(1)
}

/// The network's flat parameter vector.
struct Weights<'a>(&'a [f32]);

impl Weights<'_> {
    fn linear<'g>(&self, input: Value<'g>, layer: Linear) -> Value<'g> {
        let weight = &self.0[layer.weight()];
        let transposed =
            input.graph.matrix(layer.inputs, layer.outputs, |from, to| weight[to * layer.inputs + from].into());
        input.matmul(transposed) + input.graph.constant(&[layer.outputs], &self.0[layer.bias()])
    }

    fn norm<'g>(&self, input: Value<'g>, layer: Norm) -> Value<'g> {
        let [gain, bias] = [layer.gain(), layer.bias()].map(|span| input.graph.constant(&[layer.width], &self.0[span]));
        let centred = input - input.mean(-1);
        centred / (centred.square().mean(-1) + NORM_EPSILON).sqrt() * gain + bias
    }

    /// `[window, capsule, PRIMARY_SIZE]` to `[window, class, capsule, CLASS_SIZE]`.
    fn votes<'g>(&self, primary: Value<'g>, span: Range<usize>, classes: usize) -> Value<'g> {
        let weight = primary.graph.constant(&[PRIMARY_CAPSULES, PRIMARY_SIZE, classes * CLASS_SIZE], &self.0[span]);
        let votes = primary.transpose(&[1, 0, 2]).matmul(weight);
        votes.reshape(&[0, 0, classes as i64, CLASS_SIZE as i64]).transpose(&[1, 2, 0, 3])
    }
}

/// `[window, token, 3 * width]` to `[window, token, width]`: scores are magnitudes, with no softmax.
fn attention(qkv: Value<'_>, width: usize) -> Value<'_> {
    let [queries, keys, values] = [0, 1, 2].map(|part| {
        qkv.slice(2, part * width..(part + 1) * width).reshape(&[0, 0, HEADS as i64, -1]).transpose(&[0, 2, 1, 3])
    });
    let divisor = ((width / HEADS) as f32).sqrt() * TOKENS as f32;
    let scores = queries.matmul(keys.transpose(&[0, 1, 3, 2])).abs() / divisor;
    scores.matmul(values).transpose(&[0, 2, 1, 3]).reshape(&[0, 0, -1])
}

fn gelu(input: Value<'_>) -> Value<'_> {
    input * ((input / SQRT_2).erf() + 1.0) * 0.5
}

fn squash(vectors: Value<'_>) -> Value<'_> {
    let square = vectors.sum_of_squares(-1);
    vectors * (square / ((square + 1.0) * (square + SQUASH_EPSILON).sqrt()))
}

/// Routing by agreement, to `[window, class, 1, CLASS_SIZE]`. At first every class has an equal share of each vote.
fn route(votes: Value<'_>, classes: usize) -> Value<'_> {
    let mut capsules = squash(votes.mean(2) * (PRIMARY_CAPSULES as f32 / classes as f32));
    let (turned, mut agreement) = (votes.transpose(&[0, 1, 3, 2]), votes.graph.constant(&[], &[0.0]));
    for _ in 0..ROUTING_UPDATES {
        agreement = agreement + capsules.matmul(turned);
        capsules = squash(agreement.softmax(1).matmul(votes));
    }
    capsules
}
