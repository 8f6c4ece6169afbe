//! Sets of instructions against one another. `capmatch-learn` tests them against plain tensor operations.

use rand::rngs::ChaCha20Rng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::Single;
use crate::layout::Architecture;

#[test]
fn every_register_width_gives_the_same_lengths_and_gradient() {
    let layout = &Layout::new(Architecture { inputs: 37, classes: 5 });
    let mut rng = ChaCha20Rng::seed_from_u64(0);
    let mut draw = |count, bound: f32| (0..count).map(|_| rng.random_range(-bound..bound)).collect::<Vec<_>>();
    let (parameters, rows) = (&draw(layout.votes.end, 0.2), &draw(11 * 37, 2.0));
    let batch = Batch { rows, targets: &draw(11 * 5, 1.0), weights: &[1.0; 11], guidance: None };
    let results = Instructions::available().map(|instructions| {
        let (weights, mut shard) = (Weights { instructions, layout, parameters }, Shard::default());
        let (mut gradient, mut lengths, mut alone) = (vec![f32::NAN; parameters.len()], vec![0.0; 55], vec![0.0; 55]);
        shard.learn(weights, &batch, 0, Dropout { seed: 1 }, (&mut gradient, Write::Replace));
        shard.infer(weights, rows);
        shard.lengths(instructions, &mut lengths);
        let mut single = Single::new(weights);
        rows.chunks(37).zip(alone.chunks_mut(5)).for_each(|(row, lengths)| single.lengths(row, lengths));
        assert_close(&alone, &lengths, instructions);
        (instructions, gradient, lengths)
    });
    let results: Vec<_> = results.collect();
    for (instructions, gradient, lengths) in &results[1..] {
        assert_close(gradient, &results[0].1, *instructions);
        assert_close(lengths, &results[0].2, *instructions);
    }
}

#[track_caller]
fn assert_close(actual: &[f32], expected: &[f32], instructions: Instructions) {
    let largest = expected.iter().fold(0.0, |largest: f32, value| largest.max(value.abs()));
    assert!(actual.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-4 * largest), "{}", instructions.name());
}
