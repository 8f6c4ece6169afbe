//! The loss of equation 13 on one batch, less its penalty, and its gradient.

use capmatch_kernels::dropout::Dropout;
use capmatch_kernels::{Buffer, SHARD_ROWS, Write};
use rayon::prelude::*;

use super::losses::{Distance, contrastive, distillation};
use super::network::Network;
use super::pass::{BLOCKS, CAPSULES, Pass};
use crate::objective::Guess;

/// Labelled windows in a batch, and as many unlabelled ones. Each half is a task, whatever the number of threads.
pub(super) const BATCH: usize = 2 * SHARD_ROWS;

/// Each is `[window, channel, time]`. The last two are empty where there are no unlabelled windows.
pub(super) struct Views {
    pub labelled: Vec<f32>,
    pub labels: Vec<usize>,
    pub weak: Vec<f32>,
    pub timecut: Vec<f32>,
}

/// The settings of equation 12.
pub(super) struct Unsupervised {
    pub threshold: f32,
    pub distance: Distance,
    pub distillation: f32,
    pub distillation_temperature: f32,
    pub contrastive: f32,
    pub contrastive_temperature: f32,
}

pub(super) struct Step([Half; 2]);

struct Half {
    /// Weak, then timecut. The first also serves the labelled windows, before them.
    passes: [Pass; 2],
    gradient: Buffer,
    loss: f32,
}

impl Step {
    pub fn new(network: &Network) -> Self {
        Self([(); 2].map(|()| Half {
            passes: [network.pass(), network.pass()],
            gradient: Buffer::zeroed(network.parameters.len()),
            loss: 0.0,
        }))
    }

    /// Returns the loss, and leaves its gradient in [`Self::gradients`].
    pub fn take(&mut self, network: &Network, views: &Views, settings: &Unsupervised, dropout: Dropout) -> f32 {
        let (weights, size) = (network.weights(), views.labelled.len() / 2);
        self.0.par_iter_mut().enumerate().for_each(|(index, half)| {
            let forward = |pass: &mut Pass, windows: &[f32], view: usize| {
                let first_row = view * BATCH + index * SHARD_ROWS;
                pass.forward(weights, &windows[index * size..][..size], Some((dropout, first_row)));
            };
            let labels = Vec::from_iter(views.labels[index * SHARD_ROWS..][..SHARD_ROWS].iter().copied().map(Some));
            forward(&mut half.passes[0], &views.labelled, 0);
            half.loss = half.passes[0].add_margin_loss(&labels, (BATCH as f32).recip());
            half.passes[0].backward(weights, (&mut half.gradient, Write::Replace));
            if !views.weak.is_empty() {
                forward(&mut half.passes[0], &views.weak, 1);
                forward(&mut half.passes[1], &views.timecut, 2);
            }
        });
        if !views.weak.is_empty() {
            self.contrast(settings);
            self.0.par_iter_mut().for_each(|half| {
                half.distil(settings);
                half.match_confident(settings.threshold);
                half.passes.iter_mut().for_each(|pass| pass.backward(weights, (&mut half.gradient, Write::Add)));
            });
        }
        self.0[0].loss + self.0[1].loss
    }

    /// The two parts of the gradient.
    pub fn gradients(&self) -> [&[f32]; 2] {
        self.0.each_ref().map(|half| &half.gradient[..])
    }

    fn contrast(&mut self, settings: &Unsupervised) {
        let [weak, timecut] =
            [0, 1].map(|view| self.0.each_ref().map(|half| half.passes[view].output(CAPSULES)).concat());
        let width = weak.len() / BATCH;
        let loss = contrastive([&weak, &timecut], width, settings.contrastive_temperature, settings.contrastive);
        self.0[0].loss += loss.value;
        for (view, gradient) in loss.gradients.iter().enumerate() {
            for (half, gradient) in self.0.iter_mut().zip(gradient.chunks(SHARD_ROWS * width)) {
                half.passes[view].pull(CAPSULES, gradient);
            }
        }
    }
}

impl Half {
    fn distil(&mut self, settings: &Unsupervised) {
        let weight = settings.distillation / (BATCH * BLOCKS) as f32;
        for block in 0..BLOCKS {
            let [weak, timecut] = self.passes.each_ref().map(|pass| pass.output(block));
            let width = weak.len() / SHARD_ROWS;
            let loss =
                distillation(settings.distance, [&weak, &timecut], width, settings.distillation_temperature, weight);
            self.loss += loss.value;
            self.passes.iter_mut().zip(&loss.gradients).for_each(|(pass, gradient)| pass.pull(block, gradient));
        }
    }

    /// Equation 11.
    fn match_confident(&mut self, threshold: f32) {
        let guesses = self.passes[0].lengths().into_iter().map(|lengths| Guess::from_lengths(&lengths));
        let classes: Vec<_> = guesses.map(|guess| (guess.confidence() >= threshold).then(|| guess.class())).collect();
        self.loss += self.passes[1].add_margin_loss(&classes, (BATCH as f32).recip());
    }
}
