//! One shard of windows forwards and backwards through the network, on the fused kernels.

use capmatch_kernels::capsules::Capsules;
use capmatch_kernels::dropout::Dropout;
use capmatch_kernels::layout::{CLASS_SIZE, PRIMARY_CAPSULES, PRIMARY_SIZE};
use capmatch_kernels::product::{Matrix, multiply};
use capmatch_kernels::routing::Routing;
use capmatch_kernels::transpose::{from_lanes, into_lanes};
use capmatch_kernels::{
    Attention, BlockState, Buffer, FlushDenormals, Instructions, SHARD_ROWS, Scratch, Unit, Weights, Write, losses,
};
use serde::{Deserialize, Serialize};

use super::plain_attention::PLAIN_ATTENTION;
use super::stem::{Stem, StemState};

/// The two ablations that change the network.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Design {
    /// Otherwise every primary capsule counts equally for every class.
    pub routing: bool,
    /// Otherwise the softmax attention of Vaswani et al.
    pub capsule_attention: bool,
}

/// The four blocks, whose outputs are numbered before the class capsules.
pub(super) const BLOCKS: usize = 4;
pub(super) const CAPSULES: usize = BLOCKS;

pub(super) struct Pass {
    stem: StemState,
    blocks: [BlockState; BLOCKS],
    /// The stem's output, each block's, and the class capsules.
    streams: [Buffer; BLOCKS + 2],
    primary: Buffer,
    routing: Option<Routing>,
    sums: Buffer,
    /// The losses' gradient along each output. Empty where no loss reads it.
    pulls: [Buffer; BLOCKS + 1],
    gradients: [Buffer; 2],
    scratch: Scratch,
}

impl Pass {
    pub fn new(stem: Stem, design: Design) -> Self {
        let attention = if design.capsule_attention { Attention::default() } else { PLAIN_ATTENTION };
        Self {
            stem: StemState::new(stem),
            blocks: std::array::from_fn(|_| BlockState::with_attention(attention)),
            streams: Default::default(),
            primary: Buffer::default(),
            routing: design.routing.then(Routing::default),
            sums: Buffer::default(),
            pulls: Default::default(),
            gradients: Default::default(),
            scratch: Scratch::default(),
        }
    }

    /// Up to a shard of `[window, channel, time]`. Training gives its dropout and the shard's first row.
    pub fn forward(&mut self, weights: Weights, windows: &[f32], dropout: Option<(Dropout, usize)>) {
        let (_flush, Weights { instructions, layout, parameters }) = (FlushDenormals::new(), weights);
        self.stem.forward(weights, windows, &mut self.streams[0]);
        for (index, &block) in layout.blocks.iter().enumerate() {
            let [input, out] = self.streams.get_disjoint_mut([index, index + 1]).expect("two streams");
            let mask = dropout.map(|(dropout, first_row)| (dropout.mask(index as u32, DROPOUT), first_row));
            self.blocks[index].forward(weights, block, input, mask, &mut self.scratch, out);
        }
        let (outputs, votes) = (layout.architecture.classes * CLASS_SIZE, &parameters[layout.votes.clone()]);
        let primary = self.primary.reuse_units(PRIMARY_CAPSULES * PRIMARY_SIZE);
        Capsules::Primary.squash(instructions, self.streams[BLOCKS].units(), primary);
        let sums = self.sums.reuse_units(outputs);
        match &mut self.routing {
            Some(routing) => routing.forward(instructions, votes, primary, sums),
            None => {
                let votes = Matrix::new(votes, outputs).transposed();
                multiply(instructions, votes, matrix(primary), sums.as_flattened_mut(), Write::Replace);
                share_among_classes(sums);
            }
        }
        Capsules::Class.squash(instructions, sums, self.streams[CAPSULES + 1].reuse_units(outputs));
        self.pulls.iter_mut().for_each(|pull| _ = pull.reuse(0));
        self.pulls[CAPSULES].reuse_units(outputs).fill([0.0; SHARD_ROWS]);
    }

    /// `[row][class]`
    pub fn lengths(&self) -> Vec<Vec<f32>> {
        let capsules = self.streams[CAPSULES + 1].units().chunks(CLASS_SIZE);
        let lengths: Vec<Unit> = capsules.map(|capsule| losses::length(Instructions::best(), capsule)).collect();
        (0..SHARD_ROWS).map(|row| lengths.iter().map(|class| class[row]).collect()).collect()
    }

    /// `[row, unit]` of a block or of the capsules.
    pub fn output(&self, index: usize) -> Vec<f32> {
        let mut rows = vec![0.0; self.streams[index + 1].len()];
        from_lanes(Instructions::best(), self.streams[index + 1].units(), &mut rows);
        rows
    }

    /// Sets a loss's gradient along [`Self::output`].
    pub fn pull(&mut self, index: usize, gradient: &[f32]) {
        into_lanes(Instructions::best(), gradient, self.pulls[index].reuse_units(gradient.len() / SHARD_ROWS));
    }

    /// Adds the margin loss of the rows that have a class, each with this weight, and returns it.
    pub fn add_margin_loss(&mut self, classes: &[Option<usize>], weight: f32) -> f32 {
        let capsules = self.streams[CAPSULES + 1].units();
        let targets: Vec<Unit> = (0..capsules.len() / CLASS_SIZE)
            .map(|class| std::array::from_fn(|row| f32::from(classes[row] == Some(class))))
            .collect();
        let weights = std::array::from_fn(|row| weight * f32::from(classes[row].is_some()));
        losses::margin(Instructions::best(), capsules, &targets, &weights, self.pulls[CAPSULES].units_mut())
    }

    pub fn backward(&mut self, weights: Weights, (gradient, write): (&mut [f32], Write)) {
        let (_flush, Weights { instructions, layout, parameters }) = (FlushDenormals::new(), weights);
        let ([to_primary, inner], primary, sums) = (&mut self.gradients, self.primary.units(), self.sums.units());
        let (to_sums, to_primary) = (inner.reuse_units(sums.len()), to_primary.reuse_units(primary.len()));
        Capsules::Class.backward(instructions, sums, self.pulls[CAPSULES].units(), to_sums);
        let (votes, to_votes) = (&parameters[layout.votes.clone()], &mut gradient[layout.votes.clone()]);
        match &mut self.routing {
            Some(routing) => routing.backward(instructions, votes, primary, to_sums, to_primary, (to_votes, write)),
            None => {
                share_among_classes(to_sums);
                let votes = Matrix::new(votes, sums.len());
                multiply(instructions, votes, matrix(to_sums), to_primary.as_flattened_mut(), Write::Replace);
                multiply(instructions, matrix(primary), matrix(to_sums).transposed(), to_votes, write);
            }
        }
        Capsules::Primary.backward(
            instructions,
            self.streams[BLOCKS].units(),
            to_primary,
            inner.reuse_units(primary.len()),
        );
        for (index, &block) in layout.blocks.iter().enumerate().rev() {
            self.gradients.swap(0, 1);
            self.gradients[0].iter_mut().zip(self.pulls[index].iter()).for_each(|(total, pull)| *total += pull);
            let (input, gradients) = (&self.streams[index], &mut self.gradients);
            self.blocks[index].backward(weights, block, input, gradients, &mut self.scratch, (gradient, write));
        }
        self.stem.backward(weights, &mut self.gradients[1], (gradient, write));
    }
}

fn matrix(units: &[Unit]) -> Matrix<'_> {
    Matrix::new(units.as_flattened(), SHARD_ROWS)
}

/// The coupling with which routing starts.
fn share_among_classes(sums: &mut [Unit]) {
    let classes = (sums.len() / CLASS_SIZE) as f32;
    sums.as_flattened_mut().iter_mut().for_each(|sum| *sum /= classes);
}

/// Table II.
const DROPOUT: f32 = 0.5;
