//! Tests that span the plain and the fused path, and the cases that they share.

mod gradients;
mod kernels;
mod parity;
mod training;

use proptest::test_runner::{Config, RngSeed};
use rand::rngs::ChaCha20Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::{Architecture, Batch, Features, Guidance, Network};

pub fn cases(cases: u32) -> Config {
    Config { cases, max_shrink_iters: 0, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn rng(seed: u64) -> ChaCha20Rng {
    ChaCha20Rng::seed_from_u64(seed)
}

pub fn normal(count: usize, rng: &mut ChaCha20Rng) -> Vec<f32> {
    (0..count).map(|_| rng.sample(StandardNormal)).collect()
}

/// Asserts that the difference is at most `tolerance` of the expected vector's length.
#[track_caller]
pub fn assert_close(what: &str, actual: &[f32], expected: &[f32], tolerance: f64) {
    assert_eq!(actual.len(), expected.len(), "{what}");
    let difference: f64 = actual.iter().zip(expected).map(|(a, b)| f64::from(a - b).powi(2)).sum();
    let size: f64 = expected.iter().map(|&value| f64::from(value).powi(2)).sum();
    assert!(difference.sqrt() <= tolerance * size.sqrt(), "{what} is off by {}", (difference / size).sqrt());
}

/// A network away from its starting values, and a batch with soft targets, uneven weights and a teacher.
pub struct Case {
    pub network: Network,
    pub rows: Vec<f32>,
    targets: Vec<f32>,
    weights: Vec<f32>,
    teacher: Features,
}

impl Case {
    pub fn new(architecture: Architecture, rows: usize, guided: usize, seed: u64) -> Self {
        let rng = &mut rng(seed);
        let mut parameters = Network::new(architecture, rng).parameters().to_vec();
        parameters.iter_mut().for_each(|value| *value += 0.1 * (rng.random::<f32>() - 0.5));
        Self {
            network: Network::from_parameters(architecture, parameters).unwrap(),
            rows: normal(rows * architecture.inputs, rng),
            targets: (0..rows * architecture.classes).map(|_| rng.random()).collect(),
            weights: (0..rows).map(|_| 2.0 * rng.random::<f32>()).collect(),
            teacher: Network::new(architecture, rng).features(&normal(guided * architecture.inputs, rng)),
        }
    }

    pub fn batch(&self) -> Batch<'_> {
        let guidance = Guidance { teacher: &self.teacher, distillation: 0.3, contrastive: 0.7 };
        let guidance = (self.teacher.rows() > 0).then_some(guidance);
        Batch { rows: &self.rows, targets: &self.targets, weights: &self.weights, guidance }
    }
}
