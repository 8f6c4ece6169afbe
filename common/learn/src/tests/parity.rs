//! The whole fused network against the plain one.

use candle_core::{Device, Tensor};
use capmatch_kernels::Instructions;
use capmatch_kernels::dropout::Dropout;
use capmatch_kernels::layout::Layout;
use proptest::prelude::*;

use super::{Case, assert_close, cases};
use crate::fused::FusedTrainer;
use crate::optimiser::OptimiserState;
use crate::plain::{self, PlainTrainer};
use crate::{Architecture, Losses};

const NO_STATE: OptimiserState = OptimiserState { steps: 0, moments: Vec::new() };

fn parts(losses: Losses) -> [f32; 3] {
    [losses.margin, losses.distillation, losses.contrastive]
}

proptest! {
    #![proptest_config(cases(6))]

    #[test]
    fn features_match(inputs in 1..300usize, classes in 1..20usize, rows in 1..50usize, seed: u64) {
        let architecture = Architecture { inputs, classes };
        let Case { network, rows, .. } = Case::new(architecture, rows, 0, seed);
        let tensors = Layout::new(architecture).tensors().into_iter();
        let weights = tensors.map(|tensor| Tensor::from_slice(&network.parameters()[tensor.span], tensor.shape, &Device::Cpu));
        let weights: Vec<_> = weights.map(Result::unwrap).collect();
        let plain = plain::forward(&weights, &Tensor::from_slice(&rows, ((), inputs), &Device::Cpu)?, None)?;
        let fused = network.features(&rows);
        prop_assert_eq!(&fused.lengths, &network.lengths(&rows));
        let blocks = fused.blocks.iter().zip(&plain.blocks);
        for (fused, plain) in blocks.chain([(&fused.capsules, &plain.capsules), (&fused.lengths, &plain.lengths)]) {
            assert_close("a feature", fused, &plain::join([plain])?, 1e-4);
        }
    }

    #[test]
    fn every_tensors_gradient_matches_on_every_instruction_set(
        inputs in 1..300usize, classes in 1..20usize, rows in 1..50usize, guided in 0..40usize, seed: u64,
    ) {
        let architecture = Architecture { inputs, classes };
        let case = Case::new(architecture, rows, guided.min(rows), seed);
        let plain = PlainTrainer::new(&case.network, NO_STATE, Device::Cpu).unwrap();
        let (expected, expected_losses) = plain.gradient(&case.batch(), Dropout { seed }).unwrap();
        let expected = plain::join([&expected]).unwrap();
        for instructions in Instructions::available() {
            let mut fused = FusedTrainer::new(&case.network, NO_STATE, instructions);
            let (gradient, _, losses) = fused.gradient(&case.batch(), Dropout { seed });
            assert_close("the losses", &parts(losses), &parts(expected_losses), 1e-5);
            for tensor in Layout::new(architecture).tensors() {
                assert_close(&tensor.name, &gradient[tensor.span.clone()], &expected[tensor.span], 1e-3);
            }
        }
    }
}
