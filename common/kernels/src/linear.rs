//! A linear layer over `[input, column]`. Its parameters are a weight `[output, input]`, then a bias `[output]`.

use crate::instructions::vectorised;
use crate::layout::Linear;
use crate::product::{Matrix, multiply, multiply_with_bias};
use crate::transpose::transpose;
use crate::vector::Lanes;
use crate::{Buffer, Instructions, Write};

pub fn forward(instructions: Instructions, layer: Linear, parameters: &[f32], input: &[f32], out: &mut [f32]) {
    let weight = Matrix::new(&parameters[layer.weight()], layer.inputs);
    let input = Matrix::new(input, input.len() / layer.inputs);
    multiply_with_bias(instructions, weight, input, Some(&parameters[layer.bias()]), out, Write::Replace);
}

pub fn input_gradient(
    instructions: Instructions,
    layer: Linear,
    parameters: &[f32],
    out_gradient: &[f32],
    input_gradient: &mut [f32],
) {
    let weight = Matrix::new(&parameters[layer.weight()], layer.inputs);
    let out_gradient = Matrix::new(out_gradient, out_gradient.len() / layer.outputs);
    multiply(instructions, weight.transposed(), out_gradient, input_gradient, Write::Replace);
}

/// Writes the layer's part of `gradient`, which is laid out like the parameters.
pub fn parameter_gradient(
    instructions: Instructions,
    layer: Linear,
    input: &[f32],
    out_gradient: &[f32],
    scratch: &mut Buffer,
    (gradient, write): (&mut [f32], Write),
) {
    let columns = input.len() / layer.inputs;
    transpose(instructions, input, columns, scratch.reuse(input.len()));
    let (left, right) = (Matrix::new(out_gradient, columns), Matrix::new(scratch, layer.inputs));
    multiply(instructions, left, right, &mut gradient[layer.weight()], write);
    let bias_gradient = &mut gradient[layer.bias()];
    vectorised!(instructions, |simd| {
        for (out, values) in bias_gradient.iter_mut().zip(out_gradient.chunks_exact(columns)) {
            let mut sum = simd.splat(0.0);
            for unit in values.as_chunks::<{ crate::SHARD_ROWS }>().0 {
                for at in simd.starts(unit.len()) {
                    sum += simd.load(unit, at);
                }
            }
            write.apply(out, sum.sum());
        }
    });
}
