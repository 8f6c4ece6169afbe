//! One step of a partition, and the list of their kinds.

use std::fmt;
use std::str::FromStr;

use capmatch_signals::{Wearer, seeded};

use super::kind::{Effect, Kind, Value};
use super::{Context, pooled, sensors, thinning};

/// In the order of `--help`.
const KINDS: &[Kind] = &[
    thinning::DIRICHLET,
    thinning::CLASSES,
    thinning::UNEQUAL,
    thinning::UNKNOWN,
    pooled::DIRICHLET,
    pooled::CLASSES,
    Kind::new("sites", Value::Count, Effect::Gather),
    sensors::TILT,
    sensors::GAIN,
    sensors::NOISE,
    sensors::RATE,
];

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub kind: &'static Kind,
    pub value: f64,
}

impl Step {
    /// Every step that there is, as a user writes it.
    pub fn spellings() -> String {
        let spelling = |kind: &Kind| match kind.value {
            Value::Count => format!(", {}:N", kind.name),
            Value::Number(value, _) => format!(", {}:{value}", kind.name),
        };
        format!("wearer{}", KINDS.iter().map(spelling).collect::<String>())
    }

    /// Applies a step that concerns one wearer. What it draws depends on no other wearer, nor on unrelated steps.
    pub fn alter(&self, wearer: &mut Wearer, earlier: &[Step], context: &Context) {
        let Kind { name, effect: Effect::Alter(alter), .. } = self.kind else { return };
        let repeats = earlier.iter().filter(|step| step.kind.name == *name).count();
        let mut rng = seeded(context.seed, &format!("partition {name} {repeats} of {}", wearer.name));
        *wearer = alter(wearer, self.value, context, &mut rng);
    }
}

impl FromStr for Step {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, value) = text.split_once(':').unwrap_or((text, ""));
        let (name, value) = (name.trim(), value.trim());
        let Some(kind) = KINDS.iter().find(|kind| kind.name == name && !value.contains(':')) else {
            return Err(format!("`{text}` is not a partition; join any of these with `+`: {}", Self::spellings()));
        };
        let value = match &kind.value {
            Value::Count => (value.parse().ok().filter(|&count: &usize| count > 0).map(|count| count as f64))
                .ok_or_else(|| format!("`{name}:` takes a whole number, at least 1")),
            Value::Number(_, range) => (value.parse().ok().filter(|number| range.contains(number)))
                .ok_or_else(|| format!("`{name}:` takes a number from {} to {}", range.start(), range.end())),
        }?;
        Ok(Self { kind, value })
    }
}

impl fmt::Display for Step {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.kind.name, self.value)
    }
}

impl fmt::Debug for Step {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl PartialEq for Step {
    fn eq(&self, other: &Self) -> bool {
        (self.kind.name, self.value) == (other.kind.name, other.value)
    }
}
