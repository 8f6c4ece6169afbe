//! The ladder's denoising function (Rasmus, Valpola, Honkala, Berglund and Raiko, 2015).
//!
//! The estimate is `(lateral - mean) * trust + mean`. Both `mean` and `trust` are curves of the signal `u` from above,
//! `a * sigmoid(b * u + c) + d * u + e`, with five numbers of their own for each channel.

use candle_core::{Result, Tensor};

use super::{BATCH, Kernel, Lanes, apply, check_shape, each, lanes, sigmoid, sizes, totals, vectorised};

/// A channel's parameters before training: the mean's five, then the trust's.
pub const COMBINATOR_START: [f32; 10] = [0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0];

/// `parameters` is `[channel, 10]`.
pub fn combine(lateral: &Tensor, above: &Tensor, parameters: &Tensor) -> Result<Tensor> {
    let (steps, channels) = sizes(lateral)?;
    check_shape(above, &[steps, channels, BATCH])?;
    check_shape(parameters, &[channels, COMBINATOR_START.len()])?;
    apply(Combinator, [Some(lateral), Some(above), Some(parameters)], lateral.shape())
}

struct Combinator;

impl Kernel for Combinator {
    fn forward(&self, [lateral, above, parameters]: [&[f32]; 3]) -> Vec<f32> {
        let (curves, mut out) = (curves(parameters), Vec::with_capacity(lateral.len() / BATCH));
        vectorised!({
            for ((lateral, above), [mean, trust]) in lanes(lateral).iter().zip(lanes(above)).zip(curves.iter().cycle())
            {
                let (mean, trust) = (Curve::at(mean, above).value, Curve::at(trust, above).value);
                out.push(each!(lane => (lateral[lane] - mean[lane]) * trust[lane] + mean[lane]));
            }
        });
        out.into_flattened()
    }

    fn backward(&self, [lateral, above, parameters]: [&[f32]; 3], _: &[f32], incoming: &[f32]) -> [Vec<f32>; 3] {
        let (curves, lateral, above, incoming) = (curves(parameters), lanes(lateral), lanes(above), lanes(incoming));
        let (mut to_lateral, mut to_above) = (Vec::with_capacity(lateral.len()), Vec::with_capacity(lateral.len()));
        let mut sums = vec![[[[0.0; BATCH]; 5]; 2]; curves.len()];
        vectorised!({
            for _ in 0..lateral.len() / curves.len() {
                for ([mean, trust], [mean_sums, trust_sums]) in curves.iter().zip(&mut sums) {
                    let at = to_above.len();
                    let (lateral, above, incoming) = (&lateral[at], &above[at], &incoming[at]);
                    let (mean, trust) = (Curve::at(mean, above), Curve::at(trust, above));
                    let by_mean = mean.backward(&each!(lane => incoming[lane] * (1.0 - trust.value[lane])), mean_sums);
                    let to_trust = each!(lane => incoming[lane] * (lateral[lane] - mean.value[lane]));
                    let by_trust = trust.backward(&to_trust, trust_sums);
                    to_lateral.push(each!(lane => incoming[lane] * trust.value[lane]));
                    to_above.push(each!(lane => by_mean[lane] + by_trust[lane]));
                }
            }
        });
        [to_lateral.into_flattened(), to_above.into_flattened(), totals(sums.as_flattened().as_flattened())]
    }
}

fn curves(parameters: &[f32]) -> &[[[f32; 5]; 2]] {
    parameters.as_chunks().0.as_chunks().0
}

struct Curve {
    parameters: [f32; 5],
    input: Lanes,
    gate: Lanes,
    value: Lanes,
}

impl Curve {
    #[inline(always)]
    fn at(&parameters: &[f32; 5], &input: &Lanes) -> Self {
        let [a, b, c, d, e] = parameters;
        let gate = each!(lane => sigmoid(b * input[lane] + c));
        Self { parameters, input, gate, value: each!(lane => a * gate[lane] + d * input[lane] + e) }
    }

    /// Adds to the parameters' gradients, and returns the input's.
    #[inline(always)]
    fn backward(&self, incoming: &Lanes, [to_a, to_b, to_c, to_d, to_e]: &mut [Lanes; 5]) -> Lanes {
        let Self { parameters: [a, b, _, d, _], input, gate, .. } = self;
        let inside = each!(lane => incoming[lane] * a * gate[lane] * (1.0 - gate[lane]));
        *to_a = each!(lane => to_a[lane] + incoming[lane] * gate[lane]);
        *to_b = each!(lane => to_b[lane] + inside[lane] * input[lane]);
        *to_c = each!(lane => to_c[lane] + inside[lane]);
        *to_d = each!(lane => to_d[lane] + incoming[lane] * input[lane]);
        *to_e = each!(lane => to_e[lane] + incoming[lane]);
        each!(lane => inside[lane] * b + incoming[lane] * d)
    }
}
