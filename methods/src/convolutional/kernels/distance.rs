//! The cost of a reconstruction.

use candle_core::{Result, Tensor};

use super::{BATCH, Kernel, apply, check_shape, each, lanes, sizes, vectorised};

/// The mean of the squared differences, as a scalar.
pub fn mean_square_distance(estimate: &Tensor, target: &Tensor) -> Result<Tensor> {
    let (steps, channels) = sizes(estimate)?;
    check_shape(target, &[steps, channels, BATCH])?;
    apply(Distance { target_learns: target.track_op() }, [Some(estimate), Some(target), None], ())
}

struct Distance {
    target_learns: bool,
}

impl Kernel for Distance {
    fn forward(&self, [estimate, target, _]: [&[f32]; 3]) -> Vec<f32> {
        let mut sum = [0.0; BATCH];
        vectorised!({
            for (estimate, target) in lanes(estimate).iter().zip(lanes(target)) {
                sum = each!(lane => sum[lane] + (estimate[lane] - target[lane]) * (estimate[lane] - target[lane]));
            }
        });
        vec![sum.iter().sum::<f32>() / estimate.len() as f32]
    }

    fn backward(&self, [estimate, target, _]: [&[f32]; 3], _: &[f32], incoming: &[f32]) -> [Vec<f32>; 3] {
        let factor = 2.0 * incoming[0] / estimate.len() as f32;
        let away = |from: &[f32], to: &[f32]| from.iter().zip(to).map(|(from, to)| (from - to) * factor).collect();
        [away(estimate, target), if self.target_learns { away(target, estimate) } else { Vec::new() }, Vec::new()]
    }
}
