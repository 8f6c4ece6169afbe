//! One capsule-attention block: widen, add attention, add a dense layer.

use super::Weights;
use crate::dropout::Mask;
use crate::layout::{Block, Linear, Norm};
use crate::norm::Moments;
use crate::{Buffer, COLUMNS, Feature, Instructions, Write, activation, attention, linear};

/// What the forward pass keeps for the backward pass.
#[derive(Default)]
pub struct BlockState {
    attention: Attention,
    widened: Normalised,
    qkv: Buffer,
    attended: Normalised,
    /// The dense layer's output, then the activation's slope, then that output's gradient.
    dense: Buffer,
}

/// How a block's tokens attend to one another. The default is [`attention`], whose signatures these are.
#[derive(Clone, Copy)]
pub struct Attention {
    pub forward: fn(Instructions, &[Feature], &[Feature], &mut [Feature]),
    pub backward: fn(Instructions, &[Feature], &[Feature], &mut [Feature]),
}

impl Default for Attention {
    fn default() -> Self {
        Self { forward: attention::forward, backward: attention::backward }
    }
}

/// Memory that no layer needs for longer than its own turn.
#[derive(Default)]
pub struct Scratch {
    pub transposed: Buffer,
    normalised: Buffer,
    qkv_gradient: Buffer,
}

impl BlockState {
    pub fn with_attention(attention: Attention) -> Self {
        Self { attention, ..Self::default() }
    }

    pub fn forward(
        &mut self,
        weights: Weights,
        block: Block,
        input: &[f32],
        mask: Option<(Mask, usize)>,
        scratch: &mut Scratch,
        out: &mut Buffer,
    ) {
        let (instructions, width) = (weights.instructions, block.widen.outputs);
        linear::forward(
            instructions,
            block.widen,
            weights.parameters,
            input,
            self.widened.input.reuse(width * COLUMNS),
        );
        self.widened.forward(weights, block.attention_norm, block.qkv, &mut scratch.normalised, &mut self.qkv);
        let attended = self.attended.input.reuse_features(width);
        (self.attention.forward)(instructions, self.qkv.features(), self.widened.input.features(), attended);
        self.attended.forward(weights, block.dense_norm, block.dense, &mut scratch.normalised, &mut self.dense);
        let (dense, attended, out) =
            (self.dense.features_mut(), self.attended.input.features(), out.reuse_features(width));
        match mask {
            Some(mask) => activation::train(instructions, dense, attended, mask, out),
            None => activation::infer(instructions, dense, attended, out),
        }
    }

    /// Takes the gradient of the output in `stream`, and leaves that of the input in `before`.
    pub fn backward(
        &mut self,
        weights: Weights,
        block: Block,
        input: &[f32],
        [stream, before]: &mut [Buffer; 2],
        Scratch { transposed, normalised, qkv_gradient }: &mut Scratch,
        (gradient, write): (&mut [f32], Write),
    ) {
        let instructions = weights.instructions;
        activation::backward(instructions, self.dense.features_mut(), stream.features());
        let layers = (block.dense_norm, block.dense);
        self.attended.backward(weights, layers, &self.dense, [normalised, transposed], stream, (gradient, write));
        (self.attention.backward)(
            instructions,
            self.qkv.features(),
            stream.features(),
            qkv_gradient.reuse_features(block.qkv.outputs),
        );
        let layers = (block.attention_norm, block.qkv);
        self.widened.backward(weights, layers, qkv_gradient, [normalised, transposed], stream, (gradient, write));
        linear::parameter_gradient(instructions, block.widen, input, stream, transposed, (gradient, write));
        linear::input_gradient(instructions, block.widen, weights.parameters, stream, before.reuse(input.len()));
    }
}

/// The input of a layer norm that feeds a linear layer. Normalising it again is cheaper than keeping the result.
#[derive(Default)]
struct Normalised {
    input: Buffer,
    moments: Moments,
}

impl Normalised {
    fn forward(&mut self, weights: Weights, norm: Norm, layer: Linear, normalised: &mut Buffer, out: &mut Buffer) {
        let Weights { instructions, parameters, .. } = weights;
        self.moments = Moments::of(instructions, self.input.features());
        self.moments.forward(
            instructions,
            norm,
            parameters,
            self.input.features(),
            normalised.reuse_features(norm.width),
        );
        linear::forward(instructions, layer, parameters, normalised, out.reuse(layer.outputs * COLUMNS));
    }

    fn backward(
        &self,
        weights: Weights,
        (norm, layer): (Norm, Linear),
        out_gradient: &[f32],
        [normalised, transposed]: [&mut Buffer; 2],
        stream: &mut Buffer,
        (gradient, write): (&mut [f32], Write),
    ) {
        let (Weights { instructions, parameters, .. }, input) = (weights, self.input.features());
        self.moments.forward(instructions, norm, parameters, input, normalised.reuse_features(norm.width));
        linear::parameter_gradient(instructions, layer, normalised, out_gradient, transposed, (gradient, write));
        linear::input_gradient(instructions, layer, parameters, out_gradient, normalised);
        self.moments.backward(
            instructions,
            (norm, parameters),
            input,
            normalised.features(),
            stream.features_mut(),
            (gradient, write),
        );
    }
}
