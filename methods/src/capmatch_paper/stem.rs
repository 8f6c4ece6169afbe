//! From a raw window to tokens: one convolution and GELU, averaged over each quarter of the window.

use capmatch_kernels::dropout::Dropout;
use capmatch_kernels::layout::TOKENS;
use capmatch_kernels::{Buffer, COLUMNS, SHARD_ROWS, Weights, Write, activation, linear};
use capmatch_signals::WindowFormat;

/// Sizes in samples.
#[derive(Clone, Copy)]
pub(super) struct Stem {
    pub channels: usize,
    pub kernel: usize,
    length: usize,
    stride: usize,
    /// Of the kernel within one token.
    positions: usize,
}

impl Stem {
    pub fn of(format: &WindowFormat) -> Self {
        let length = format.length;
        let (kernel, stride) = (length / 8, (length / 64).max(1));
        let positions = ((length - kernel) / stride + 1) / TOKENS;
        Self { channels: format.channels.len(), kernel, length, stride, positions }
    }

    /// What the kernel covers at one position of every token and row.
    fn patch(self, samples: &[f32], position: usize) -> &[f32] {
        &samples[position * self.stride * self.channels * COLUMNS..][..self.kernel * self.channels * COLUMNS]
    }
}

/// What the forward pass keeps for the backward pass.
pub(super) struct StemState {
    stem: Stem,
    /// `[time in token, channel, token, row]`, so that a patch is a slice and needs no copy.
    samples: Buffer,
    /// GELU's, for each position.
    slopes: Vec<Buffer>,
    scratch: Buffer,
}

impl StemState {
    pub fn new(stem: Stem) -> Self {
        let slopes = (0..stem.positions).map(|_| Buffer::default()).collect();
        Self { stem, samples: Buffer::default(), slopes, scratch: Buffer::default() }
    }

    /// Up to a shard of `[window, channel, time]` to `[filter, token, row]`.
    pub fn forward(&mut self, weights: Weights, windows: &[f32], out: &mut Buffer) {
        let (Weights { instructions, layout, parameters }, stem) = (weights, self.stem);
        self.arrange(windows);
        let (filters, keep_all) = (layout.embed.outputs, (Dropout { seed: 0 }.mask(0, 0.0), 0));
        out.reuse(filters * COLUMNS).fill(0.0);
        for (position, slopes) in self.slopes.iter_mut().enumerate() {
            let patch = stem.patch(&self.samples, position);
            linear::forward(instructions, layout.embed, parameters, patch, slopes.reuse(filters * COLUMNS));
            let sum = self.scratch.reuse_features(filters);
            activation::train(instructions, slopes.features_mut(), out.features(), keep_all, sum);
            std::mem::swap(out, &mut self.scratch);
        }
        out.iter_mut().for_each(|sum| *sum /= stem.positions as f32);
    }

    pub fn backward(&mut self, weights: Weights, incoming: &mut Buffer, (gradient, mut write): (&mut [f32], Write)) {
        let (Weights { instructions, layout, .. }, stem) = (weights, self.stem);
        incoming.iter_mut().for_each(|value| *value /= stem.positions as f32);
        for (position, slopes) in self.slopes.iter_mut().enumerate() {
            activation::backward(instructions, slopes.features_mut(), incoming.features());
            let patch = stem.patch(&self.samples, position);
            linear::parameter_gradient(instructions, layout.embed, patch, slopes, &mut self.scratch, (gradient, write));
            write = Write::Add;
        }
    }

    fn arrange(&mut self, windows: &[f32]) {
        let Stem { channels, kernel, length, stride, positions } = self.stem;
        let span = (positions - 1) * stride + kernel;
        let samples = self.samples.reuse_features(span * channels);
        samples.fill([0.0; COLUMNS]);
        for (index, series) in windows.chunks_exact(length).enumerate() {
            let (row, channel) = (index / channels, index % channels);
            for token in 0..TOKENS {
                for (time, &value) in series[token * positions * stride..][..span].iter().enumerate() {
                    samples[time * channels + channel][token * SHARD_ROWS + row] = value;
                }
            }
        }
    }
}
