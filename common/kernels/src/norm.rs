//! Layer norm over a token's features.

use crate::instructions::vectorised;
use crate::layout::{NORM_EPSILON, Norm};
use crate::vector::Lanes;
use crate::{COLUMNS, Feature, Instructions, Write};

/// The mean and the inverse deviation of each token, which with the input are all that the other kernels need.
#[derive(Clone, Copy)]
pub struct Moments {
    mean: Feature,
    scale: Feature,
}

impl Moments {
    pub fn of(instructions: Instructions, input: &[Feature]) -> Self {
        let share = (input.len() as f32).recip();
        vectorised!(instructions, |simd| {
            let Self { mut mean, mut scale } = Self::default();
            for feature in input {
                for at in simd.starts(COLUMNS) {
                    simd.load(feature, at).add_to(&mut mean, at);
                }
            }
            for at in simd.starts(COLUMNS) {
                (simd.load(&mean, at) * share).store(&mut mean, at);
            }
            for feature in input {
                for at in simd.starts(COLUMNS) {
                    let centred = simd.load(feature, at) - simd.load(&mean, at);
                    centred.mul_add(centred, simd.load(&scale, at)).store(&mut scale, at);
                }
            }
            for at in simd.starts(COLUMNS) {
                (simd.load(&scale, at) * share + NORM_EPSILON).sqrt().recip().store(&mut scale, at);
            }
            Self { mean, scale }
        })
    }

    pub fn forward(
        &self,
        instructions: Instructions,
        layer: Norm,
        parameters: &[f32],
        input: &[Feature],
        out: &mut [Feature],
    ) {
        let (gains, biases) = (&parameters[layer.gain()], &parameters[layer.bias()]);
        assert!(input.len() == layer.width && out.len() == layer.width);
        vectorised!(instructions, |simd| {
            for ((feature, out), (&gain, &bias)) in input.iter().zip(out).zip(gains.iter().zip(biases)) {
                for at in simd.starts(COLUMNS) {
                    let normal = (simd.load(feature, at) - simd.load(&self.mean, at)) * simd.load(&self.scale, at);
                    normal.mul_add(simd.splat(gain), simd.splat(bias)).store(out, at);
                }
            }
        });
    }

    /// Adds to `input_gradient`, because the input also goes round the layer.
    pub fn backward(
        &self,
        instructions: Instructions,
        (layer, parameters): (Norm, &[f32]),
        input: &[Feature],
        out_gradient: &[Feature],
        input_gradient: &mut [Feature],
        (gradient, write): (&mut [f32], Write),
    ) {
        let (gains, share) = (&parameters[layer.gain()], (layer.width as f32).recip());
        let (gain_gradient, bias_gradient) = gradient[layer.span()].split_at_mut(layer.width);
        assert!([input.len(), out_gradient.len(), input_gradient.len()] == [layer.width; 3]);
        vectorised!(instructions, |simd| {
            // The parts of the gradient along the mean and along the normalised input, which normalising removes.
            let (mut along_mean, mut along_normal) = ([0.0; COLUMNS], [0.0; COLUMNS]);
            for (index, (feature, incoming)) in input.iter().zip(out_gradient).enumerate() {
                let (gain, mut gain_sum, mut bias_sum) =
                    (simd.splat(gains[index] * share), simd.splat(0.0), simd.splat(0.0));
                for at in simd.starts(COLUMNS) {
                    let normal = (simd.load(feature, at) - simd.load(&self.mean, at)) * simd.load(&self.scale, at);
                    let incoming = simd.load(incoming, at);
                    let product = incoming * normal;
                    (gain_sum, bias_sum) = (gain_sum + product, bias_sum + incoming);
                    incoming.mul_add(gain, simd.load(&along_mean, at)).store(&mut along_mean, at);
                    product.mul_add(gain, simd.load(&along_normal, at)).store(&mut along_normal, at);
                }
                write.apply(&mut gain_gradient[index], gain_sum.sum());
                write.apply(&mut bias_gradient[index], bias_sum.sum());
            }
            for ((feature, incoming), (out, &gain)) in
                input.iter().zip(out_gradient).zip(input_gradient.iter_mut().zip(gains))
            {
                for at in simd.starts(COLUMNS) {
                    let scale = simd.load(&self.scale, at);
                    let normal = (simd.load(feature, at) - simd.load(&self.mean, at)) * scale;
                    let removed = normal.mul_add(simd.load(&along_normal, at), simd.load(&along_mean, at));
                    (simd.load(incoming, at) * gain - removed).mul_add(scale, simd.load(out, at)).store(out, at);
                }
            }
        });
    }
}

impl Default for Moments {
    fn default() -> Self {
        Self { mean: [0.0; COLUMNS], scale: [0.0; COLUMNS] }
    }
}
