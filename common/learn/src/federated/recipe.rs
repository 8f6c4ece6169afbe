//! The settings of the method. One set of defaults serves every data set.

use std::fmt;
use std::str::FromStr;

use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};

use super::{MethodError, PrivateExchange};

/// How a study learns. The coordinator sends it to every client with each lesson.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Recipe {
    pub exchange: Exchange,
    pub rounds: u32,
    /// The coordinator's steps on its labels before the first round.
    pub warm_steps: u32,
    /// The coordinator's steps in each round.
    pub teacher_steps: u32,
    /// A student's steps in each round of the `weights` exchange.
    pub local_steps: u32,
    /// Parts switched off, for ablations.
    pub without: Vec<Part>,
    /// Present exactly when the exchange is private.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub private: Option<PrivateExchange>,
}

/// What a client sends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Exchange {
    /// Moments and a student's update.
    #[default]
    Weights,
    /// Moments alone.
    Features,
    /// A clipped, noisy correction of the bank's means. A privacy budget chooses it.
    Private,
}

/// A part of the clients' work that can be switched off. None of them changes the labels-only control.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    /// The margin loss between timecut views and pseudo-labels.
    Consistency,
    /// The distance between the student's and the teacher's block features.
    Distillation,
    /// The contrastive loss on class capsules.
    Contrastive,
    /// Draws from the bank in a student's batches.
    Rehearsal,
    /// Smoothing pseudo-labels along time.
    Smoothing,
    /// The bank's say in pseudo-labels, and its discount of windows that resemble no class.
    Vetting,
    /// Pooling the clients' moments into the bank.
    Moments,
    /// Stepping past the average of the students.
    Stride,
}

impl Recipe {
    /// A few steps of everything: it runs in a moment and learns little.
    pub fn quick() -> Self {
        Self { rounds: 2, warm_steps: 20, teacher_steps: 4, local_steps: 1, ..Self::default() }
    }

    /// The usual baseline: clients train on the teacher's pseudo-labels, and the coordinator averages them.
    pub fn plain_averaging() -> Self {
        let without = Part::ALL.into_iter().filter(|part| *part != Part::Consistency).collect();
        Self { without, ..Self::default() }
    }

    pub fn uses(&self, part: Part) -> bool {
        !self.without.contains(&part)
    }

    /// Equal for two recipes exactly when they share a warm start and a labels-only control.
    pub fn teacher_key(&self) -> String {
        format!("{}+{}x{}", self.warm_steps, self.rounds, self.teacher_steps)
    }

    /// Refuses step counts that could only be a slip, or that would tie a client up for hours.
    pub fn check(&self) -> Result<(), MethodError> {
        if (self.exchange == Exchange::Private) != self.private.is_some() {
            return Err(MethodError::Private);
        }
        let ranges = [
            ("rounds", self.rounds, 1, 100_000),
            ("warm_steps", self.warm_steps, 1, 1_000_000),
            ("teacher_steps", self.teacher_steps, 0, 1_000_000),
            ("local_steps", self.local_steps, 0, 10_000),
        ];
        match ranges.into_iter().find(|(_, value, least, most)| !(*least..=*most).contains(value)) {
            Some((setting, value, least, most)) => Err(MethodError::Setting { setting, value, least, most }),
            None => Ok(()),
        }
    }
}

impl Default for Recipe {
    fn default() -> Self {
        Self {
            exchange: Exchange::default(),
            rounds: 5,
            warm_steps: 400,
            teacher_steps: 100,
            local_steps: 8,
            without: Vec::new(),
            private: None,
        }
    }
}

impl Part {
    pub const ALL: [Self; 8] = [
        Self::Consistency,
        Self::Distillation,
        Self::Contrastive,
        Self::Rehearsal,
        Self::Smoothing,
        Self::Vetting,
        Self::Moments,
        Self::Stride,
    ];
}

/// Names on the command line are the names in files.
macro_rules! named_as_in_files {
    ($kind:ty) => {
        impl fmt::Display for $kind {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.serialize(formatter)
            }
        }

        impl FromStr for $kind {
            type Err = serde::de::value::Error;

            fn from_str(name: &str) -> Result<Self, Self::Err> {
                Self::deserialize(name.into_deserializer())
            }
        }
    };
}

named_as_in_files!(Exchange);
named_as_in_files!(Part);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_read_back() {
        for part in Part::ALL {
            assert_eq!(part.to_string().parse(), Ok(part));
        }
        assert_eq!("features".parse(), Ok(Exchange::Features));
        let refusal = "weight".parse::<Exchange>().unwrap_err().to_string();
        assert!(refusal.contains("`weights`"), "{refusal}");
    }

    #[test]
    fn a_setting_out_of_range_is_refused_by_name() {
        Recipe::default().check().unwrap();
        let refusal = Recipe { rounds: 0, ..Recipe::default() }.check().unwrap_err().to_string();
        assert!(refusal.contains("rounds"), "{refusal}");
    }
}
