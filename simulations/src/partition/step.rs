//! One step of a partition, and its spelling.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use capmatch_signals::{Wearer, seeded};

use super::Context;
use super::sensors::Skew;
use super::thinning::Thinning;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Step {
    /// Each wearer keeps some of its own windows.
    Thin(Thinning),
    /// Each wearer gets a sensor of its own.
    Sense(Skew),
    /// Windows change hands.
    Regroup(Regrouping),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Regrouping {
    Sites(usize),
    Dirichlet(f64),
    Classes(usize),
}

impl Step {
    /// Applies a step that concerns one wearer. What it draws depends on no other wearer, nor on unrelated steps.
    pub fn alter(&self, wearer: &mut Wearer, earlier: &[Step], context: &Context) {
        let (name, _) = self.spelling();
        let repeats = earlier.iter().filter(|step| step.spelling().0 == name).count();
        let mut rng = seeded(context.seed, &format!("partition {name} {repeats} of {}", wearer.name));
        match self {
            Self::Thin(thinning) => *wearer = thinning.apply(wearer, &context.known, &mut rng),
            Self::Sense(skew) => wearer.windows = skew.apply(&wearer.windows, &mut rng),
            Self::Regroup(_) => {}
        }
    }

    fn spelling(&self) -> (&'static str, f64) {
        match *self {
            Self::Thin(Thinning::Dirichlet(alpha)) => ("dirichlet", alpha),
            Self::Thin(Thinning::Classes(count)) => ("classes", count as f64),
            Self::Thin(Thinning::Unequal(ratio)) => ("unequal", ratio),
            Self::Thin(Thinning::Unknown(share)) => ("unknown", share),
            Self::Sense(Skew::Tilt(degrees)) => ("tilt", degrees),
            Self::Sense(Skew::Gain(share)) => ("gain", share),
            Self::Sense(Skew::Noise(deviation)) => ("noise", deviation),
            Self::Sense(Skew::Rate(share)) => ("rate", share),
            Self::Regroup(Regrouping::Sites(count)) => ("sites", count as f64),
            Self::Regroup(Regrouping::Dirichlet(alpha)) => ("pooled-dirichlet", alpha),
            Self::Regroup(Regrouping::Classes(count)) => ("pooled-classes", count as f64),
        }
    }
}

impl FromStr for Step {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, value) = text.split_once(':').unwrap_or((text, ""));
        let (name, value) = (name.trim(), value.trim());
        let number = |range: RangeInclusive<f64>| {
            (value.parse().ok().filter(|number| range.contains(number)))
                .ok_or_else(|| format!("`{name}:` takes a number from {} to {}", range.start(), range.end()))
        };
        let count = || {
            (value.parse().ok().filter(|&count: &usize| count > 0))
                .ok_or_else(|| format!("`{name}:` takes a whole number, at least 1"))
        };
        Ok(match name {
            "dirichlet" => Self::Thin(Thinning::Dirichlet(number(ALPHAS)?)),
            "classes" => Self::Thin(Thinning::Classes(count()?)),
            "unequal" => Self::Thin(Thinning::Unequal(number(1.0..=1000.0)?)),
            "unknown" => Self::Thin(Thinning::Unknown(number(0.01..=1.0)?)),
            "tilt" => Self::Sense(Skew::Tilt(number(0.0..=180.0)?)),
            "gain" => Self::Sense(Skew::Gain(number(0.0..=0.9)?)),
            "noise" => Self::Sense(Skew::Noise(number(0.0..=10.0)?)),
            "rate" => Self::Sense(Skew::Rate(number(0.01..=1.0)?)),
            "sites" => Self::Regroup(Regrouping::Sites(count()?)),
            "pooled-dirichlet" => Self::Regroup(Regrouping::Dirichlet(number(ALPHAS)?)),
            "pooled-classes" => Self::Regroup(Regrouping::Classes(count()?)),
            _ => return Err(format!("`{text}` is not a partition; join any of these with `+`: {STEPS}")),
        })
    }
}

impl fmt::Display for Step {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, value) = self.spelling();
        write!(formatter, "{name}:{value}")
    }
}

const ALPHAS: RangeInclusive<f64> = 0.001..=10_000.0;

const STEPS: &str = "wearer, dirichlet:ALPHA, classes:N, unequal:RATIO, unknown:SHARE, pooled-dirichlet:ALPHA, \
                     pooled-classes:N, sites:N, tilt:DEGREES, gain:SHARE, noise:DEVIATION, rate:SHARE";
