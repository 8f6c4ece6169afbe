//! Capsule attention: each token takes the others' values in proportion to the magnitude of query times key.
#![allow(clippy::needless_range_loop, reason = "token indices read as in the formulas")]

use pulp::Simd;

use crate::instructions::vectorised;
use crate::layout::{HEADS, TOKENS};
use crate::vector::{Lanes, Vector};
use crate::{Feature, Instructions, SHARD_ROWS};

/// `out = residual + attention(qkv)`, where `qkv` is `[3, head, feature]`.
pub fn forward(instructions: Instructions, qkv: &[Feature], residual: &[Feature], out: &mut [Feature]) {
    let (width, size) = (out.len(), out.len() / HEADS);
    assert!(qkv.len() == 3 * width && residual.len() == width);
    vectorised!(instructions, |simd| {
        for (head, out) in out.chunks_exact_mut(size).enumerate() {
            let [queries, keys, values] = [0, 1, 2].map(|part| &qkv[part * width + head * size..][..size]);
            for lane in simd.starts(SHARD_ROWS) {
                let mut weights = pairs(simd, lane, queries, keys);
                for weight in weights.as_flattened_mut() {
                    *weight = weight.abs() * scale(size);
                }
                mix(simd, lane, &weights, values, Some(&residual[head * size..][..size]), out);
            }
        }
    });
}

pub fn backward(instructions: Instructions, qkv: &[Feature], out_gradient: &[Feature], qkv_gradient: &mut [Feature]) {
    let (width, size) = (out_gradient.len(), out_gradient.len() / HEADS);
    assert!(qkv.len() == 3 * width && qkv_gradient.len() == 3 * width);
    vectorised!(instructions, |simd| {
        for (head, incoming) in out_gradient.chunks_exact(size).enumerate() {
            let spans = [0, 1, 2].map(|part| part * width + head * size..part * width + (head + 1) * size);
            let [queries, keys, values] = spans.clone().map(|span| &qkv[span]);
            let [to_queries, to_keys, to_values] = qkv_gradient.get_disjoint_mut(spans).expect("the parts are apart");
            for lane in simd.starts(SHARD_ROWS) {
                let (scores, mut slopes) = (pairs(simd, lane, queries, keys), pairs(simd, lane, incoming, values));
                let (mut weights_back, mut slopes_back) = (scores, scores);
                for to in 0..TOKENS {
                    for from in 0..TOKENS {
                        slopes[to][from] = slopes[to][from].times_sign_of(scores[to][from]) * scale(size);
                        slopes_back[from][to] = slopes[to][from];
                        weights_back[from][to] = scores[to][from].abs() * scale(size);
                    }
                }
                mix(simd, lane, &slopes, keys, None, to_queries);
                mix(simd, lane, &slopes_back, queries, None, to_keys);
                mix(simd, lane, &weights_back, incoming, None, to_values);
            }
        }
    });
}

#[inline(always)]
pub(crate) fn scale(head_size: usize) -> f32 {
    ((head_size as f32).sqrt() * TOKENS as f32).recip()
}

type Pairs<S> = [[Vector<S>; TOKENS]; TOKENS];

/// The dot product of every token of `left` with every token of `right`.
#[inline(always)]
fn pairs<S: Simd>(simd: S, lane: usize, left: &[Feature], right: &[Feature]) -> Pairs<S> {
    let mut sums = [[simd.splat(0.0); TOKENS]; TOKENS];
    // Half at a time fits in sixteen registers.
    for first in [0, 2] {
        let mut half = [[simd.splat(0.0); TOKENS]; 2];
        for (left, right) in left.iter().zip(right) {
            for to in 0..2 {
                let factor = simd.load(left, (first + to) * SHARD_ROWS + lane);
                for from in 0..TOKENS {
                    half[to][from] = factor.mul_add(simd.load(right, from * SHARD_ROWS + lane), half[to][from]);
                }
            }
        }
        [sums[first], sums[first + 1]] = half;
    }
    sums
}

/// `out[to] = start[to] + sum of weights[to][from] * values[from]`
#[inline(always)]
fn mix<S: Simd>(
    simd: S,
    lane: usize,
    weights: &Pairs<S>,
    values: &[Feature],
    start: Option<&[Feature]>,
    out: &mut [Feature],
) {
    for (index, (values, out)) in values.iter().zip(out).enumerate() {
        let mut sums = [simd.splat(0.0); TOKENS];
        if let Some(start) = start {
            for to in 0..TOKENS {
                sums[to] = simd.load(&start[index], to * SHARD_ROWS + lane);
            }
        }
        for from in 0..TOKENS {
            let value = simd.load(values, from * SHARD_ROWS + lane);
            for to in 0..TOKENS {
                sums[to] = weights[to][from].mul_add(value, sums[to]);
            }
        }
        for to in 0..TOKENS {
            sums[to].store(out, to * SHARD_ROWS + lane);
        }
    }
}
