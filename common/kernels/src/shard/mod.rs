//! The whole network on one shard of a batch, with no graph and no allocation after the first call.

mod block;
#[cfg(test)]
mod tests;

pub use self::block::{Attention, BlockState, Scratch};
use crate::batch::{Batch, Guidance, Losses};
use crate::capsules::Capsules;
use crate::denormals::FlushDenormals;
use crate::dropout::Dropout;
use crate::layout::{CLASS_SIZE, Layout, PRIMARY_CAPSULES, PRIMARY_SIZE, WIDTHS};
use crate::routing::Routing;
use crate::transpose::{from_lanes, into_lanes};
use crate::{Buffer, Instructions, SHARD_ROWS, Unit, Write, activation, linear, losses};

/// A network to run, and the instructions to run it with.
#[derive(Clone, Copy)]
pub struct Weights<'a> {
    pub instructions: Instructions,
    pub layout: &'a Layout,
    pub parameters: &'a [f32],
}

/// The activations of up to [`SHARD_ROWS`] rows: about 2 MB, reusable for any network.
#[derive(Default)]
pub struct Shard {
    input: Buffer,
    /// The embedding, then each block's output, as `[feature, token]`.
    streams: [Buffer; 5],
    blocks: [BlockState; 4],
    primary: Buffer,
    routing: Routing,
    sums: Buffer,
    capsules: Buffer,
    /// The gradient of whichever layer's output the backward pass has reached, and room for the one before.
    gradients: [Buffer; 2],
    scratch: Scratch,
}

impl Shard {
    /// Runs `[row, input]` through the network without dropout.
    pub fn infer(&mut self, weights: Weights, rows: &[f32]) {
        let _flush = FlushDenormals::new();
        self.forward(weights, rows, None);
    }

    /// `[row, class]` of the last pass.
    pub fn lengths(&self, instructions: Instructions, out: &mut [f32]) {
        let classes = self.capsules.units().len() / CLASS_SIZE;
        for (class, capsule) in self.capsules.units().chunks(CLASS_SIZE).enumerate() {
            for (row, length) in out.chunks_exact_mut(classes).zip(losses::length(instructions, capsule)) {
                row[class] = length;
            }
        }
    }

    /// `[row, class, component]` of the last pass.
    pub fn capsules(&self, instructions: Instructions, out: &mut [f32]) {
        from_lanes(instructions, self.capsules.units(), out);
    }

    /// A block's `[row, feature, token]` of the last pass.
    pub fn block(&self, instructions: Instructions, index: usize, out: &mut [f32]) {
        from_lanes(instructions, self.streams[index + 1].units(), out);
    }

    /// Shard `index`'s part of the batch's losses, and of their gradient.
    pub fn learn(
        &mut self,
        weights: Weights,
        batch: &Batch,
        index: usize,
        dropout: Dropout,
        gradient: (&mut [f32], Write),
    ) -> Losses {
        let _flush = FlushDenormals::new();
        let first_row = index * SHARD_ROWS;
        self.forward(
            weights,
            rows_from(batch.rows, weights.layout.embed.inputs, first_row),
            Some((dropout, first_row)),
        );
        self.backward(weights, batch, first_row, gradient)
    }

    fn forward(&mut self, weights: Weights, rows: &[f32], dropout: Option<(Dropout, usize)>) {
        let Weights { instructions, layout, parameters } = weights;
        into_lanes(instructions, rows, self.input.reuse_units(layout.embed.inputs));
        if let Some((dropout, first_row)) = dropout {
            activation::drop_out(instructions, self.input.units_mut(), dropout.input(), first_row);
        }
        self.streams[0].reuse_features(WIDTHS[0]);
        linear::forward(instructions, layout.embed, parameters, &self.input, &mut self.streams[0]);
        for (index, &block) in layout.blocks.iter().enumerate() {
            let [input, out] = self.streams.get_disjoint_mut([index, index + 1]).expect("two streams");
            let mask = dropout.map(|(dropout, first_row)| (dropout.block(index), first_row));
            // Inference keeps nothing, so every block works in the same warm memory.
            let state = &mut self.blocks[if mask.is_some() { index } else { WIDTHS.len() - 1 }];
            state.forward(weights, block, input, mask, &mut self.scratch, out);
        }
        let outputs = layout.architecture.classes * CLASS_SIZE;
        let primary = self.primary.reuse_units(PRIMARY_CAPSULES * PRIMARY_SIZE);
        Capsules::Primary.squash(instructions, self.streams[4].units(), primary);
        self.routing.forward(instructions, &parameters[layout.votes.clone()], primary, self.sums.reuse_units(outputs));
        Capsules::Class.squash(instructions, self.sums.units(), self.capsules.reuse_units(outputs));
    }

    fn backward(
        &mut self,
        weights: Weights,
        batch: &Batch,
        first_row: usize,
        (gradient, write): (&mut [f32], Write),
    ) -> Losses {
        let Weights { instructions, layout, parameters } = weights;
        let guidance = batch.guidance.filter(|guidance| guidance.teacher.rows() > first_row);
        let mut losses = self.judge_capsules(instructions, batch, guidance, first_row);

        let [outer, inner] = &mut self.gradients;
        Capsules::Class.backward(
            instructions,
            self.sums.units(),
            outer.units(),
            inner.reuse_units(self.sums.units().len()),
        );
        let (primary, votes) = (self.primary.units(), layout.votes.clone());
        let to_votes = (&mut gradient[votes.clone()], write);
        self.routing.backward(
            instructions,
            &parameters[votes],
            primary,
            inner.units(),
            outer.reuse_units(primary.len()),
            to_votes,
        );
        Capsules::Primary.backward(
            instructions,
            self.streams[4].units(),
            outer.units(),
            inner.reuse_units(primary.len()),
        );

        for (index, &block) in layout.blocks.iter().enumerate().rev() {
            self.gradients.swap(0, 1);
            if let Some(guidance) = guidance {
                losses.distillation += self.distil(instructions, guidance, index, first_row);
            }
            let (input, gradients) = (&self.streams[index], &mut self.gradients);
            self.blocks[index].backward(weights, block, input, gradients, &mut self.scratch, (gradient, write));
        }
        let scratch = &mut self.scratch.transposed;
        linear::parameter_gradient(
            instructions,
            layout.embed,
            &self.input,
            &self.gradients[1],
            scratch,
            (gradient, write),
        );
        losses
    }

    /// The margin and contrastive losses, whose gradient starts the backward pass.
    fn judge_capsules(
        &mut self,
        instructions: Instructions,
        batch: &Batch,
        guidance: Option<Guidance>,
        first_row: usize,
    ) -> Losses {
        let (capsules, rows) = (self.capsules.units(), batch.weights.len());
        let gradient = self.gradients[0].reuse_units(capsules.len());
        gradient.fill([0.0; SHARD_ROWS]);
        let targets = self.scratch.transposed.reuse_units(capsules.len() / CLASS_SIZE);
        into_lanes(instructions, rows_from(batch.targets, targets.len(), first_row), targets);
        let weights =
            std::array::from_fn(|row| batch.weights.get(first_row + row).map_or(0.0, |weight| weight / rows as f32));
        let margin = losses::margin(instructions, capsules, targets, &weights, gradient);
        let contrastive = guidance.map_or(0.0, |Guidance { teacher, contrastive, .. }| {
            let weights = guided_weights(teacher.rows(), first_row, 1);
            losses::contrastive(
                instructions,
                capsules,
                (&teacher.capsules, first_row),
                (&weights, contrastive),
                gradient,
            )
        });
        Losses { margin, contrastive, distillation: 0.0 }
    }

    fn distil(&mut self, instructions: Instructions, guidance: Guidance, index: usize, first_row: usize) -> f32 {
        let student = self.streams[index + 1].units();
        let teacher = self.scratch.transposed.reuse_units(student.len());
        into_lanes(instructions, rows_from(&guidance.teacher.blocks[index], student.len(), first_row), teacher);
        let weights = guided_weights(guidance.teacher.rows(), first_row, WIDTHS.len());
        losses::distillation(
            instructions,
            student,
            teacher,
            (&weights, guidance.distillation),
            self.gradients[0].units_mut(),
        )
    }
}

/// One shard's rows of a `[row, width]`.
fn rows_from(values: &[f32], width: usize, first_row: usize) -> &[f32] {
    &values[first_row * width..values.len().min((first_row + SHARD_ROWS) * width)]
}

/// The weights of a mean over the guided rows and over `terms` terms of each.
fn guided_weights(guided: usize, first_row: usize, terms: usize) -> Unit {
    std::array::from_fn(|row| f32::from(first_row + row < guided) / (guided * terms) as f32)
}
