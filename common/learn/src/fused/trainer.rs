//! Training steps on the fused kernels.

use capmatch_kernels::dropout::Dropout;
use capmatch_kernels::layout::Layout;
use capmatch_kernels::optimiser::{AdamStep, add_and_square, descend};
use capmatch_kernels::{Buffer, Instructions, SHARD_ROWS, Weights, Write};
use rayon::prelude::*;

use super::SHARD;
use crate::optimiser::{OptimiserState, clipping_scale};
use crate::trainer::Backend;
use crate::{Batch, Losses, Network, Optimiser, Result};

pub struct FusedTrainer {
    instructions: Instructions,
    layout: Layout,
    parameters: Buffer,
    moments: Vec<Buffer>,
    steps: u64,
    /// One for each task of a step; the first ends up with the total.
    gradients: Vec<Buffer>,
}

impl FusedTrainer {
    pub fn new(network: &Network, state: OptimiserState, instructions: Instructions) -> Self {
        Self {
            instructions,
            layout: Layout::new(network.architecture()),
            parameters: Buffer::copied(network.parameters()),
            moments: state.moments.iter().map(|moment| Buffer::copied(moment)).collect(),
            steps: state.steps,
            gradients: Vec::new(),
        }
    }

    /// The gradient, the sum of its squares, and the losses.
    ///
    /// The gradient is always the first half's shards added in order, plus the second half's. Up to two threads
    /// add a half's shards as they go, which spares the cache; more take a shard each and add afterwards.
    pub fn gradient(&mut self, batch: &Batch, dropout: Dropout) -> (&[f32], f32, Losses) {
        let shards = batch.weights.len().div_ceil(SHARD_ROWS);
        let half = shards.div_ceil(2);
        let per_task = if rayon::current_num_threads() > 2 && shards <= MOST_TASKS { 1 } else { half };
        let (tasks, count) = (shards.div_ceil(per_task), self.parameters.len());
        self.gradients.resize_with(tasks.max(2), || Buffer::zeroed(count));
        if shards == 1 {
            self.gradients[1].fill(0.0);
        }

        let weights = Weights { instructions: self.instructions, layout: &self.layout, parameters: &self.parameters };
        let mut losses = vec![Losses::default(); shards];
        self.gradients.par_iter_mut().zip(losses.par_chunks_mut(per_task)).enumerate().for_each(
            |(task, (gradient, losses))| {
                SHARD.with_borrow_mut(|shard| {
                    for (offset, losses) in losses.iter_mut().enumerate() {
                        let write = if offset == 0 { Write::Replace } else { Write::Add };
                        *losses = shard.learn(weights, batch, task * per_task + offset, dropout, (gradient, write));
                    }
                });
            },
        );
        let square_norm = self.add_up(half / per_task);
        (&self.gradients[0], square_norm, losses.into_iter().fold(Losses::default(), |total, part| total + part))
    }

    /// Leaves the total in the first buffer, and returns the sum of its squares.
    fn add_up(&mut self, in_first_half: usize) -> f32 {
        let mut chunks: Vec<_> = self.gradients.iter_mut().map(|gradient| gradient.chunks_mut(CHUNK)).collect();
        let chunks = std::iter::from_fn(|| chunks.iter_mut().map(Iterator::next).collect::<Option<Vec<_>>>());
        let squares = chunks.collect::<Vec<_>>().into_par_iter().map(|mut parts| {
            let (first, second) = parts.split_at_mut(in_first_half);
            let [first, second] = [first, second].map(|half| {
                let (total, rest) = half.split_first_mut().expect("each half has a buffer");
                rest.iter().for_each(|part| _ = add_and_square(self.instructions, total, part));
                total
            });
            add_and_square(self.instructions, first, second)
        });
        squares.collect::<Vec<_>>().iter().sum()
    }

    fn update(&mut self, scale: f32, optimiser: Optimiser, learning_rate: f32) {
        let instructions = self.instructions;
        let gradient = self.gradients[0].par_chunks(CHUNK).map(|gradient| (gradient, scale));
        let chunks = self.parameters.par_chunks_mut(CHUNK).zip(gradient);
        match (optimiser, self.moments.as_mut_slice()) {
            (Optimiser::AdamW { weight_decay }, [first, second]) => {
                let step = AdamStep::new(self.steps, learning_rate, weight_decay);
                (chunks, first.par_chunks_mut(CHUNK), second.par_chunks_mut(CHUNK)).into_par_iter().for_each(
                    |((parameters, gradient), first, second)| {
                        step.apply(instructions, parameters, gradient, [first, second])
                    },
                );
            }
            (Optimiser::Sgd { momentum }, [velocity]) => {
                chunks.zip(velocity.par_chunks_mut(CHUNK)).for_each(|((parameters, gradient), velocity)| {
                    descend(instructions, parameters, gradient, learning_rate, Some((velocity, momentum)));
                });
            }
            _ => chunks
                .for_each(|(parameters, gradient)| descend(instructions, parameters, gradient, learning_rate, None)),
        }
        self.steps = self.steps.saturating_add(1);
    }
}

impl Backend for FusedTrainer {
    fn step(&mut self, batch: &Batch, dropout: Dropout, optimiser: Optimiser, learning_rate: f32) -> Result<Losses> {
        // A caller outside the pool is put to sleep and woken once, instead of once for each stage.
        rayon::scope(|_| {
            let (_, square_norm, losses) = self.gradient(batch, dropout);
            self.update(clipping_scale(square_norm)?, optimiser, learning_rate);
            Ok(losses)
        })
    }

    fn parameters(&self) -> Result<Vec<f32>> {
        Ok(self.parameters.to_vec())
    }

    fn state(&self) -> Result<OptimiserState> {
        Ok(OptimiserState { steps: self.steps, moments: self.moments.iter().map(|moment| moment.to_vec()).collect() })
    }

    fn set_state(&mut self, state: OptimiserState) -> Result<()> {
        (self.moments, self.steps) = (state.moments.iter().map(|moment| Buffer::copied(moment)).collect(), state.steps);
        Ok(())
    }
}

/// Parameters in one task of adding up or updating.
const CHUNK: usize = 1 << 14;
/// Each task holds a whole gradient, so a very large batch goes back to halves.
const MOST_TASKS: usize = 16;
