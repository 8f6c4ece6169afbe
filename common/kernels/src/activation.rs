//! GELU, dropout and the residual sum in one pass.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, LOG2_E};

use pulp::Simd;

use crate::dropout::Mask;
use crate::instructions::vectorised;
use crate::layout::TOKENS;
use crate::vector::{Lanes, Vector};
use crate::{COLUMNS, Feature, Instructions, SHARD_ROWS, Unit};

/// `out = residual + gelu(input)`
pub fn infer(instructions: Instructions, input: &[Feature], residual: &[Feature], out: &mut [Feature]) {
    assert!(input.len() == out.len() && residual.len() == out.len());
    vectorised!(instructions, |simd| {
        for ((input, residual), out) in input.iter().zip(residual).zip(out) {
            for at in simd.starts(COLUMNS / AT_ONCE).map(|at| at * AT_ONCE) {
                let input = simd.load_several::<AT_ONCE>(input, at);
                input.mul_add(normal(input).0, simd.load_several(residual, at)).store(out, at);
            }
        }
    });
}

/// `out = residual + mask * gelu(input)`. The input is replaced by the slope of the output along it.
pub fn train(
    instructions: Instructions,
    input: &mut [Feature],
    residual: &[Feature],
    (mask, first_row): (Mask, usize),
    out: &mut [Feature],
) {
    assert!(input.len() == out.len() && residual.len() == out.len());
    vectorised!(instructions, |simd| {
        for (index, ((feature, residual), out)) in input.iter_mut().zip(residual).zip(out).enumerate() {
            let mut factors = [0.0; COLUMNS];
            for (column, factor) in factors.iter_mut().enumerate() {
                *factor = mask.factor(index * TOKENS + column / SHARD_ROWS, first_row + column % SHARD_ROWS);
            }
            for at in simd.starts(COLUMNS / AT_ONCE).map(|at| at * AT_ONCE) {
                let (input, factor) = (simd.load_several::<AT_ONCE>(feature, at), simd.load_several(&factors, at));
                let (below, density) = normal(input);
                (input * below).mul_add(factor, simd.load_several(residual, at)).store(out, at);
                (input.mul_add(density, below) * factor).store(feature, at);
            }
        }
    });
}

/// Turns the slopes that [`train`] left into the gradient of its input.
pub fn backward(instructions: Instructions, slopes: &mut [Feature], out_gradient: &[Feature]) {
    assert_eq!(slopes.len(), out_gradient.len());
    vectorised!(instructions, |simd| {
        for (slopes, incoming) in slopes.iter_mut().zip(out_gradient) {
            for at in simd.starts(COLUMNS) {
                (simd.load(slopes, at) * simd.load(incoming, at)).store(slopes, at);
            }
        }
    });
}

pub(crate) fn drop_out(instructions: Instructions, units: &mut [Unit], mask: Mask, first_row: usize) {
    vectorised!(instructions, |simd| {
        for (index, unit) in units.iter_mut().enumerate() {
            for (row, value) in unit.iter_mut().enumerate() {
                *value *= mask.factor(index, first_row + row);
            }
        }
    });
}

/// The standard normal distribution function and density (Abramowitz and Stegun 26.2.17, error under 1e-7).
#[inline(always)]
pub(crate) fn normal<S: Simd, const N: usize>(x: Vector<S, N>) -> (Vector<S, N>, Vector<S, N>) {
    let density = (x * (-0.5 * LOG2_E) * x).exp2() * (0.5 * FRAC_2_SQRT_PI * FRAC_1_SQRT_2);
    let t = x.abs().polynomial([0.231_641_9, 1.0]).recip();
    let minus_tail_ratio = t.polynomial([-1.330_274_5, 1.821_255_9, -1.781_477_9, 0.356_563_78, -0.319_381_53]) * t;
    (minus_tail_ratio.mul_add(density, x.filled(0.5)).times_sign_of(x) + 0.5, density)
}

const AT_ONCE: usize = 4;
