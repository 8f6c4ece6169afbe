//! Softmax attention (Vaswani et al. 2017), for the ablation that the paper calls VanMatch.
#![allow(clippy::needless_range_loop, reason = "token indices read as in the formulas")]

use capmatch_kernels::layout::{HEADS, TOKENS};
use capmatch_kernels::{Attention, COLUMNS, Feature, Instructions, SHARD_ROWS, Unit};

pub(super) const PLAIN_ATTENTION: Attention = Attention { forward, backward };

/// `[to, from]`
type Pairs = [[Unit; TOKENS]; TOKENS];

fn forward(_: Instructions, qkv: &[Feature], residual: &[Feature], out: &mut [Feature]) {
    let (width, size) = (out.len(), out.len() / HEADS);
    out.copy_from_slice(residual);
    for (head, out) in out.chunks_exact_mut(size).enumerate() {
        let [queries, keys, values] = [0, 1, 2].map(|part| &qkv[part * width + head * size..][..size]);
        add_mix(&shares(queries, keys), values, out);
    }
}

fn backward(_: Instructions, qkv: &[Feature], out_gradient: &[Feature], qkv_gradient: &mut [Feature]) {
    let (width, size) = (out_gradient.len(), out_gradient.len() / HEADS);
    qkv_gradient.fill([0.0; COLUMNS]);
    for (head, incoming) in out_gradient.chunks_exact(size).enumerate() {
        let spans = [0, 1, 2].map(|part| part * width + head * size..part * width + (head + 1) * size);
        let [queries, keys, values] = spans.clone().map(|span| &qkv[span]);
        let [to_queries, to_keys, to_values] = qkv_gradient.get_disjoint_mut(spans).expect("the parts are apart");
        let (shares, mut slopes) = (shares(queries, keys), products(incoming, values));
        for (shares, slopes) in shares.iter().zip(&mut slopes) {
            for row in 0..SHARD_ROWS {
                let mean: f32 = (0..TOKENS).map(|from| shares[from][row] * slopes[from][row]).sum();
                for from in 0..TOKENS {
                    slopes[from][row] = shares[from][row] * (slopes[from][row] - mean) / (size as f32).sqrt();
                }
            }
        }
        add_mix(&slopes, keys, to_queries);
        add_mix(&transposed(&slopes), queries, to_keys);
        add_mix(&transposed(&shares), incoming, to_values);
    }
}

fn shares(queries: &[Feature], keys: &[Feature]) -> Pairs {
    let mut pairs = products(queries, keys);
    for scores in &mut pairs {
        for row in 0..SHARD_ROWS {
            let most = scores.iter().map(|score| score[row]).fold(f32::MIN, f32::max);
            let powers = scores.each_ref().map(|score| ((score[row] - most) / (keys.len() as f32).sqrt()).exp());
            let total: f32 = powers.iter().sum();
            scores.iter_mut().zip(powers).for_each(|(score, power)| score[row] = power / total);
        }
    }
    pairs
}

fn products(left: &[Feature], right: &[Feature]) -> Pairs {
    let mut sums = Pairs::default();
    for (left, right) in left.iter().zip(right) {
        for to in 0..TOKENS {
            for from in 0..TOKENS {
                for row in 0..SHARD_ROWS {
                    sums[to][from][row] += left[to * SHARD_ROWS + row] * right[from * SHARD_ROWS + row];
                }
            }
        }
    }
    sums
}

fn add_mix(weights: &Pairs, values: &[Feature], out: &mut [Feature]) {
    for (values, out) in values.iter().zip(out) {
        for to in 0..TOKENS {
            for from in 0..TOKENS {
                for row in 0..SHARD_ROWS {
                    out[to * SHARD_ROWS + row] += weights[to][from][row] * values[from * SHARD_ROWS + row];
                }
            }
        }
    }
}

fn transposed(pairs: &Pairs) -> Pairs {
    std::array::from_fn(|from| std::array::from_fn(|to| pairs[to][from]))
}
