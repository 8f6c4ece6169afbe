//! TensorFlow's RMSProp with momentum, which the paper uses, and the penalty of equation 13.

use capmatch_kernels::FlushDenormals;

pub(super) struct RmsProp {
    squares: Vec<f32>,
    velocities: Vec<f32>,
}

impl RmsProp {
    pub fn new(parameters: usize) -> Self {
        Self { squares: vec![1.0; parameters], velocities: vec![0.0; parameters] }
    }

    /// The gradient is the sum of its two parts.
    pub fn descend(&mut self, parameters: &mut [f32], [one, other]: [&[f32]; 2], rate: f32, penalty: f32) {
        let _flush = FlushDenormals::new();
        let state = self.squares.iter_mut().zip(&mut self.velocities);
        for ((parameter, (one, other)), (square, velocity)) in
            parameters.iter_mut().zip(one.iter().zip(other)).zip(state)
        {
            let gradient = one + other + 2.0 * penalty * *parameter;
            *square = DECAY * *square + (1.0 - DECAY) * gradient * gradient;
            *velocity = MOMENTUM * *velocity + rate * gradient / (*square + EPSILON).sqrt();
            *parameter -= *velocity;
        }
    }
}

const DECAY: f32 = 0.9;
const MOMENTUM: f32 = 0.9;
const EPSILON: f32 = 1e-10;
