//! What a kind of partition must provide.

use std::ops::RangeInclusive;

use capmatch_signals::Wearer;
use rand::rngs::ChaCha20Rng;

use super::{Context, Site};
use crate::Error;
use crate::population::Population;

pub(super) struct Kind {
    pub name: &'static str,
    pub value: Value,
    pub effect: Effect,
    /// Refuses data that the step could do nothing with.
    pub check: fn(&Population, &Context) -> Result<(), Error>,
}

/// What follows the colon.
pub(super) enum Value {
    Count,
    /// With its name in `--help`.
    Number(&'static str, RangeInclusive<f64>),
}

pub(super) enum Effect {
    /// Changes each wearer alone, so it also suits wearers who are made on demand.
    Alter(fn(&Wearer, f64, &Context, &mut ChaCha20Rng) -> Wearer),
    /// Whole clients are dealt round sites.
    Gather,
    /// Windows change hands, so one wearer may end up at several clients.
    Scatter(Scatter),
}

type Scatter = fn(&[Site<Wearer>], f64, &Context) -> Vec<Site<Wearer>>;

impl Kind {
    pub const fn new(name: &'static str, value: Value, effect: Effect) -> Self {
        Self { name, value, effect, check: |_, _| Ok(()) }
    }
}
