//! The fused kernels, driven over fixed shards of rows on the current rayon pool.
//!
//! Shards and the order in which their results are added never depend on the number of threads, so neither do the
//! bits of the result.

mod trainer;

use std::cell::RefCell;

use capmatch_kernels::layout::{CLASS_SIZE, Layout, TOKENS, WIDTHS};
use capmatch_kernels::{Instructions, SHARD_ROWS, Shard, Weights};
use rayon::prelude::*;

pub(crate) use self::trainer::FusedTrainer;
use crate::{Features, Network};

thread_local! {
    /// Borrowed only inside tasks that never call rayon, so work stealing cannot borrow it twice.
    static SHARD: RefCell<Shard> = RefCell::default();
}

pub(crate) fn lengths(network: &Network, rows: &[f32]) -> Vec<f32> {
    let architecture = network.architecture();
    let mut lengths = vec![0.0; rows.len() / architecture.inputs * architecture.classes];
    infer(network, rows, shards_mut(&mut lengths, architecture.classes), Shard::lengths);
    lengths
}

pub(crate) fn features(network: &Network, rows: &[f32]) -> Features {
    let (count, classes) = (rows.len() / network.architecture().inputs, network.architecture().classes);
    let mut features = Features {
        lengths: vec![0.0; count * classes],
        blocks: WIDTHS.map(|width| vec![0.0; count * TOKENS * width]),
        capsules: vec![0.0; count * classes * CLASS_SIZE],
    };
    let mut widths = WIDTHS.into_iter();
    let [a, b, c, d] = features.blocks.each_mut().map(|block| shards_mut(block, TOKENS * widths.next().unwrap_or(1)));
    let outputs = (
        shards_mut(&mut features.lengths, classes),
        shards_mut(&mut features.capsules, classes * CLASS_SIZE),
        a,
        b,
        c,
        d,
    );
    infer(network, rows, outputs.into_par_iter(), |shard, instructions, (lengths, capsules, a, b, c, d)| {
        shard.lengths(instructions, lengths);
        shard.capsules(instructions, capsules);
        for (index, block) in [a, b, c, d].into_iter().enumerate() {
            shard.block(instructions, index, block);
        }
    });
    features
}

/// Runs each shard of `rows`, and lets `read` fill that shard's output.
fn infer<T>(
    network: &Network,
    rows: &[f32],
    outputs: impl IndexedParallelIterator<Item = T>,
    read: impl Fn(&Shard, Instructions, T) + Sync,
) {
    let layout = &Layout::new(network.architecture());
    assert!(rows.len().is_multiple_of(layout.embed.inputs), "rows have the network's width");
    let weights = Weights { instructions: Instructions::best(), layout, parameters: network.parameters() };
    outputs.zip(rows.par_chunks(SHARD_ROWS * layout.embed.inputs)).for_each(|(out, rows)| {
        SHARD.with_borrow_mut(|shard| {
            shard.infer(weights, rows);
            read(shard, weights.instructions, out);
        });
    });
}

fn shards_mut(values: &mut [f32], width: usize) -> rayon::slice::ChunksMut<'_, f32> {
    values.par_chunks_mut(SHARD_ROWS * width)
}
