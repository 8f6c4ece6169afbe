//! The capsule transformer of CapMatch (Xiao et al.), over descriptors instead of a convolutional stem.

use std::fmt;

use capmatch_kernels::layout::Layout;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::error::{check_finite, check_size};
use crate::{Architecture, Error, Features, Result, fused};

#[derive(Clone, PartialEq)]
pub struct Network {
    architecture: Architecture,
    parameters: Vec<f32>,
}

impl Network {
    /// Routing's time and scratch memory grow in proportion to the classes.
    pub const MOST_CLASSES: usize = 256;

    pub(crate) fn check_classes(actual: usize) -> Result<()> {
        match actual {
            1..=Self::MOST_CLASSES => Ok(()),
            _ => Err(Error::Limit { what: "classes", most: Self::MOST_CLASSES, actual }),
        }
    }

    /// Linear layers start uniform within one over the root of their inputs, and votes normal with deviation 0.1.
    pub fn new(architecture: Architecture, rng: &mut impl Rng) -> Self {
        let layout = Layout::new(architecture);
        let mut parameters = vec![0.0; architecture.parameter_count()];
        for linear in layout.linears() {
            let bound = (linear.inputs as f32).sqrt().recip();
            parameters[linear.span()].fill_with(|| bound * (2.0 * rng.random::<f32>() - 1.0));
        }
        for norm in layout.blocks.iter().flat_map(|block| [block.attention_norm, block.dense_norm]) {
            parameters[norm.gain()].fill(1.0);
        }
        parameters[layout.votes].fill_with(|| 0.1 * rng.sample::<f32, _>(StandardNormal));
        Self { architecture, parameters }
    }

    pub fn from_parameters(architecture: Architecture, parameters: Vec<f32>) -> Result<Self> {
        check_size("parameters", architecture.parameter_count(), parameters.len())?;
        check_finite("parameters", &parameters)?;
        Ok(Self { architecture, parameters })
    }

    pub fn architecture(&self) -> Architecture {
        self.architecture
    }

    /// Every weight in one vector, whose order never changes.
    pub fn parameters(&self) -> &[f32] {
        &self.parameters
    }

    /// `[row, input]` in, `[row, class]` capsule lengths out. A row's result does not depend on the other rows.
    pub fn lengths(&self, rows: &[f32]) -> Vec<f32> {
        fused::lengths(self, rows)
    }

    /// Everything that a student is compared with. It takes 8 kB a row, so ask for a batch at a time.
    pub fn features(&self, rows: &[f32]) -> Features {
        fused::features(self, rows)
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Network").field("architecture", &self.architecture).finish_non_exhaustive()
    }
}
