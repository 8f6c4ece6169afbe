//! The network on one row, where a shard would waste fifteen lanes of sixteen.
//!
//! Here the lanes hold a layer's outputs, or in routing the primary capsules, so the weights are packed once in the
//! order in which they are read. Activations are `[feature, token]`.
#![allow(clippy::needless_range_loop, reason = "token indices read as in the formulas")]

use std::array::from_fn;

use crate::denormals::FlushDenormals;
use crate::instructions::vectorised;
use crate::layout::{Block, HEADS, Layout, Linear, NORM_EPSILON, Norm, TOKENS, WIDTHS};
use crate::routing::SingleRouting;
use crate::transpose::into_lanes;
use crate::vector::Lanes;
use crate::{Buffer, Instructions, SHARD_ROWS, Weights, activation, attention};

pub struct Single {
    instructions: Instructions,
    layout: Layout,
    /// The parameters before the votes, with each linear weight as `[panel of outputs, input, output in panel]`.
    packed: Buffer,
    routing: SingleRouting,
    activations: [Buffer; 3],
}

impl Single {
    pub fn new(Weights { instructions, layout, parameters }: Weights) -> Self {
        let mut packed = Buffer::copied(&parameters[..layout.votes.start]);
        for layer in layout.linears() {
            let panels = packed[layer.weight()].chunks_mut(PANEL * layer.inputs);
            for (panel, rows) in panels.zip(parameters[layer.weight()].chunks(PANEL * layer.inputs)) {
                into_lanes(instructions, rows, panel.as_chunks_mut().0);
            }
        }
        let routing = SingleRouting::new(&parameters[layout.votes.clone()]);
        let activations = from_fn(|_| Buffer::zeroed(3 * WIDTHS[3] * TOKENS));
        Self { instructions, layout: layout.clone(), packed, routing, activations }
    }

    /// `[input]` in, `[class]` out.
    pub fn lengths(&mut self, row: &[f32], lengths: &mut [f32]) {
        let _flush = FlushDenormals::new();
        let layers = Layers { instructions: self.instructions, packed: &self.packed };
        layers.linear::<1>(self.layout.embed, row, &mut self.activations[0]);
        for block in self.layout.blocks {
            layers.block(block, &mut self.activations);
        }
        self.routing.lengths(self.instructions, &self.activations[0], lengths);
    }
}

#[derive(Clone, Copy)]
struct Layers<'a> {
    instructions: Instructions,
    packed: &'a [f32],
}

impl Layers<'_> {
    /// The block's input is in the first buffer, and so is its output.
    fn block(self, block: Block, [outer, stream, wide]: &mut [Buffer; 3]) {
        let length = block.widen.outputs * TOKENS;
        self.linear::<TOKENS>(block.widen, outer, stream);
        self.norm(block.attention_norm, stream, outer);
        self.linear::<TOKENS>(block.qkv, outer, wide);
        self.attend(wide.as_chunks().0, stream.as_chunks_mut().0);
        self.norm(block.dense_norm, stream, outer);
        self.linear::<TOKENS>(block.dense, outer, wide);
        outer.reuse(length);
        activation::infer(self.instructions, wide.features(), stream.features(), outer.features_mut());
    }

    fn linear<const COLUMNS: usize>(self, layer: Linear, input: &[f32], out: &mut Buffer) {
        assert_eq!(input.len(), layer.inputs * COLUMNS);
        let input = input.as_chunks::<COLUMNS>().0;
        let out = out.reuse(layer.outputs * COLUMNS).as_chunks_mut::<COLUMNS>().0.as_chunks_mut::<PANEL>().0;
        let panels = self.packed[layer.weight()].as_chunks::<PANEL>().0.chunks_exact(layer.inputs);
        let biases = self.packed[layer.bias()].as_chunks::<PANEL>().0;
        vectorised!(self.instructions, |simd| {
            for ((panel, bias), out) in panels.zip(biases).zip(out) {
                let mut sums = [*bias; COLUMNS];
                for (weights, input) in panel.iter().zip(input) {
                    for at in simd.starts(PANEL) {
                        for (sum, &input) in sums.iter_mut().zip(input) {
                            simd.splat(input).mul_add(simd.load(weights, at), simd.load(sum, at)).store(sum, at);
                        }
                    }
                }
                for output in 0..PANEL {
                    for column in 0..COLUMNS {
                        out[output][column] = sums[column][output];
                    }
                }
            }
        });
    }

    fn norm(self, layer: Norm, input: &[f32], out: &mut Buffer) {
        let (out, input) = (out.reuse(input.len()).as_chunks_mut::<TOKENS>().0, input.as_chunks::<TOKENS>().0);
        let average = |term: &dyn Fn(&[Tokens; 4]) -> Tokens| {
            let terms = input.as_chunks().0.iter().map(term);
            terms
                .fold([0.0; TOKENS], |sum, term| from_fn(|token| sum[token] + term[token]))
                .map(|sum| sum / layer.width as f32)
        };
        let mean = average(&|features| from_fn(|token| features.iter().map(|feature| feature[token]).sum()));
        let variance = average(&|features| {
            from_fn(|token| features.iter().map(|feature| (feature[token] - mean[token]).powi(2)).sum())
        });
        let scale = variance.map(|variance| (variance + NORM_EPSILON).sqrt().recip());
        for ((feature, out), (gain, bias)) in
            input.iter().zip(out).zip(self.packed[layer.gain()].iter().zip(&self.packed[layer.bias()]))
        {
            *out = from_fn(|token| (feature[token] - mean[token]) * scale[token] * gain + bias);
        }
    }

    fn attend(self, qkv: &[Tokens], stream: &mut [Tokens]) {
        let (width, size) = (stream.len(), stream.len() / HEADS);
        for (head, stream) in stream.chunks_exact_mut(size).enumerate() {
            let [queries, keys, values] = [0, 1, 2].map(|part| &qkv[part * width + head * size..][..size]);
            let mut weights = [[0.0f32; TOKENS]; TOKENS];
            for (query, key) in queries.iter().zip(keys) {
                weights = from_fn(|from| from_fn(|to| weights[from][to] + query[to] * key[from]));
            }
            let weights = weights.map(|weights| weights.map(|weight| weight.abs() * attention::scale(size)));
            for (value, out) in values.iter().zip(stream) {
                *out = (0..TOKENS).fold(*out, |sum, from| from_fn(|to| sum[to] + weights[from][to] * value[from]));
            }
        }
    }
}

type Tokens = [f32; TOKENS];

const PANEL: usize = SHARD_ROWS;
