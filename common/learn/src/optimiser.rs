//! The optimisers, and their state as bytes.

use crate::error::check_finite;
use crate::{Error, Result};

/// Either one first clips the gradient to norm 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Optimiser {
    /// Loshchilov and Hutter's, with the usual decay rates of 0.9 and 0.999.
    AdamW {
        weight_decay: f32,
    },
    Sgd {
        momentum: f32,
    },
}

impl Optimiser {
    /// How many running averages it keeps of each parameter.
    fn moments(self) -> usize {
        match self {
            Self::AdamW { .. } => 2,
            Self::Sgd { momentum } => usize::from(momentum != 0.0),
        }
    }
}

/// What the gradient is multiplied by, given the sum of its squares.
pub(crate) fn clipping_scale(square_norm: f32) -> Result<f32> {
    check_finite("gradients", &[square_norm])?;
    Ok((square_norm.sqrt() + 1e-6).recip().min(1.0))
}

/// Stored little-endian: the format (`u32`), the steps taken (`u64`), then each moment (`f32`s).
#[derive(Clone)]
pub(crate) struct OptimiserState {
    pub steps: u64,
    pub moments: Vec<Vec<f32>>,
}

impl OptimiserState {
    pub fn new(optimiser: Optimiser, parameters: usize) -> Self {
        Self { steps: 0, moments: (0..optimiser.moments()).map(|_| vec![0.0; parameters]).collect() }
    }

    pub fn from_bytes(bytes: &[u8], optimiser: Optimiser, parameters: usize) -> Result<Self> {
        let (format, rest) = bytes.split_first_chunk().ok_or(Error::DamagedOptimiser)?;
        let found = u32::from_le_bytes(*format);
        if found > FORMAT {
            return Err(Error::NewerFormat { what: "optimiser state", found, known: FORMAT });
        }
        let (steps, values) = rest.split_first_chunk().ok_or(Error::DamagedOptimiser)?;
        let moments: Vec<Vec<f32>> = values.chunks(4 * parameters).map(|bytes| floats(bytes).collect()).collect();
        let whole = found == FORMAT && values.len() == 4 * parameters * optimiser.moments();
        if !whole || moments.iter().skip(1).flatten().any(|square| *square < 0.0) {
            return Err(Error::DamagedOptimiser);
        }
        moments.iter().try_for_each(|moment| check_finite("optimiser's moments", moment))?;
        Ok(Self { steps: u64::from_le_bytes(*steps), moments })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = [&FORMAT.to_le_bytes()[..], &self.steps.to_le_bytes()].concat();
        for moment in &self.moments {
            bytes.extend(moment.iter().flat_map(|value| value.to_le_bytes()));
        }
        bytes
    }
}

pub(crate) fn floats(little_endian: &[u8]) -> impl Iterator<Item = f32> {
    little_endian.as_chunks().0.iter().copied().map(f32::from_le_bytes)
}

const FORMAT: u32 = 1;
