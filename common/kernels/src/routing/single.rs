//! Routing for one row, with the primary capsules in the lanes.

use super::{Capsule, GROUP, couple, gather, take_guesses};
use crate::capsules::squash_factor;
use crate::instructions::vectorised;
use crate::layout::{CLASS_SIZE, LENGTH_EPSILON, PRIMARY_CAPSULES, PRIMARY_SIZE, ROUTING_UPDATES, TOKENS};
use crate::vector::Lanes;
use crate::{Buffer, Instructions, SHARD_ROWS, Unit};

pub struct SingleRouting {
    /// `[class, member, component, input]`, where capsule `member * SHARD_ROWS + lane` is in each lane.
    packed: Buffer,
    votes: Buffer,
    coupling: Vec<[Unit; GROUP]>,
    guesses: Vec<Capsule>,
    sums: Vec<Capsule>,
}

impl SingleRouting {
    pub fn new(weight: &[f32]) -> Self {
        const { assert!(GROUP * SHARD_ROWS == PRIMARY_CAPSULES) };
        let outputs = weight.len() / (PRIMARY_CAPSULES * PRIMARY_SIZE);
        let mut packed = Buffer::zeroed(weight.len());
        for (row, weights) in weight.chunks(outputs).enumerate() {
            let (capsule, input) = (row / PRIMARY_SIZE, row % PRIMARY_SIZE);
            for (output, &weight) in weights.iter().enumerate() {
                let vote = (output / CLASS_SIZE * GROUP + capsule / SHARD_ROWS) * CLASS_SIZE + output % CLASS_SIZE;
                packed.units_mut()[vote * PRIMARY_SIZE + input][capsule % SHARD_ROWS] = weight;
            }
        }
        let sums = vec![Capsule::default(); outputs / CLASS_SIZE];
        let (votes, coupling) = (Buffer::zeroed(outputs * PRIMARY_CAPSULES), vec![Default::default(); sums.len()]);
        Self { packed, votes, coupling, guesses: sums.clone(), sums }
    }

    /// The last block's `[feature, token]` in, `[class]` out.
    pub fn lengths(&mut self, instructions: Instructions, tokens: &[f32], lengths: &mut [f32]) {
        let mut primary = [[[0.0; SHARD_ROWS]; PRIMARY_SIZE]; GROUP];
        for (feature, values) in tokens.as_chunks::<TOKENS>().0.iter().enumerate() {
            for (token, &value) in values.iter().enumerate() {
                let capsule = token * (PRIMARY_CAPSULES / TOKENS) + feature / PRIMARY_SIZE;
                primary[capsule / SHARD_ROWS][feature % PRIMARY_SIZE][capsule % SHARD_ROWS] = value;
            }
        }
        let Self { packed, votes, coupling, guesses, sums } = self;
        let weights = packed.units().as_chunks::<PRIMARY_SIZE>().0.as_chunks::<CLASS_SIZE>().0;
        guesses.fill(Capsule::default());
        sums.fill(Capsule::default());
        coupling.fill([[(sums.len() as f32).recip(); SHARD_ROWS]; GROUP]);
        vectorised!(instructions, |simd| {
            for inputs in &mut primary {
                for lane in simd.starts(SHARD_ROWS) {
                    let mut square = simd.splat(0.0);
                    for input in inputs.iter() {
                        square += simd.load(input, lane) * simd.load(input, lane);
                    }
                    for input in inputs.iter_mut() {
                        (simd.load(input, lane) * squash_factor(square)).store(input, lane);
                    }
                }
            }
            // Each register's votes lie together, as `couple` and `gather` take them.
            let per_lane = weights.len() * CLASS_SIZE;
            for (index, weights) in weights.iter().enumerate() {
                for (component, weights) in weights.iter().enumerate() {
                    for lane in simd.starts(SHARD_ROWS) {
                        let mut vote = simd.splat(0.0);
                        for (weight, input) in weights.iter().zip(&primary[index % GROUP]) {
                            vote = simd.load(weight, lane).mul_add(simd.load(input, lane), vote);
                        }
                        vote.store(votes, lane * per_lane + (index * CLASS_SIZE + component) * simd.lanes());
                    }
                }
            }
            for update in 0..=ROUTING_UPDATES {
                for lane in simd.starts(SHARD_ROWS) {
                    let votes = &votes[lane * per_lane..][..simd.lanes() * per_lane];
                    if update > 0 {
                        take_guesses(simd, lane, 1.0, sums, guesses);
                        couple(simd, lane, votes, guesses, coupling);
                    }
                    gather(simd, lane, votes, coupling, sums);
                }
                for sum in sums.as_flattened_mut() {
                    let mut total = simd.splat(0.0);
                    for lane in simd.starts(SHARD_ROWS) {
                        total += simd.load(sum, lane);
                    }
                    *sum = [total.sum(); SHARD_ROWS];
                }
            }
            guesses.fill(Capsule::default());
            take_guesses(simd, 0, 1.0, sums, guesses);
            for (length, capsule) in lengths.iter_mut().zip(guesses) {
                *length =
                    (capsule.iter().map(|component| component[0] * component[0]).sum::<f32>() + LENGTH_EPSILON).sqrt();
            }
        });
    }
}
