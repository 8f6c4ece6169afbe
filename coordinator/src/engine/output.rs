//! What the engine asks of its driver and tells it.

use std::collections::BTreeMap;
use std::fmt;

use capmatch_privacy::Spend;
use capmatch_proto::v1::Instruction;
use serde::{Deserialize, Serialize};

use super::Job;

/// To be carried out in order.
pub enum Action {
    /// May be dropped if the site is offline: it is repeated when the site checks in.
    Send { site: String, instruction: Instruction },
    /// Heavy work, of which there is one piece at a time.
    Run(Job),
    /// Must be durable before any later action is carried out.
    Store(Record),
    /// The teacher is idle and holds this round's model.
    Committed(RoundReport),
    /// From here on the engine only tells sites that check in.
    Ended(Result<Ending, Failure>),
}

/// A change to the durable state.
pub enum Record {
    /// An attempt's number is never used again.
    Begun {
        attempt: u64,
    },
    /// Sites and the fixed groups that they now belong to.
    Grouped(BTreeMap<String, u32>),
    /// The spend of an attempt, and the sum from which a restart finishes it.
    Pending {
        attempt: u64,
        spend: Option<Spend>,
        state: Vec<u8>,
    },
    /// The pending sum cannot be unmasked. Its spend stays.
    Abandoned,
    Round {
        report: RoundReport,
        teacher: Vec<u8>,
        model: Vec<u8>,
    },
}

/// What the records add up to. The default is a fresh run.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Progress {
    /// How many rounds are committed.
    pub round: u32,
    pub attempt: u64,
    /// By attempt.
    pub spends: BTreeMap<u64, Spend>,
    pub groups: BTreeMap<String, u32>,
    pub pending: Option<Vec<u8>>,
}

impl Progress {
    pub fn spent(&self) -> Spend {
        self.spends.values().copied().sum()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RoundReport {
    /// From 1.
    pub round: u32,
    pub contributors: usize,
    /// How many were invited.
    pub cohort: usize,
    /// Over all sites, with the envelopes and any failed attempts.
    pub up_bytes: u64,
    pub down_bytes: u64,
    pub seconds: f64,
    /// Why the previous model was kept.
    pub discarded: Option<String>,
    /// The teacher's own figures.
    pub figures: BTreeMap<String, f64>,
    /// Spent so far.
    pub epsilon: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// How many rounds are committed.
    pub round: u32,
    pub rounds: u32,
    pub phase: Phase,
    pub awaited: Vec<String>,
    pub connected: usize,
    /// Until the phase ends by itself.
    pub seconds_left: Option<f64>,
    /// The sites that left the last attempt they were invited to, and why.
    pub declined: BTreeMap<String, String>,
    pub epsilon: Option<f64>,
    /// Why the last attempt, or the run, failed.
    pub trouble: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    #[default]
    Gathering,
    Inviting,
    Sharing,
    Learning,
    Confirming,
    Unmasking,
    Teaching,
    Finished,
    Failed,
}

impl Phase {
    pub(crate) const ALL: [Self; 9] = [
        Self::Gathering,
        Self::Inviting,
        Self::Sharing,
        Self::Learning,
        Self::Confirming,
        Self::Unmasking,
        Self::Teaching,
        Self::Finished,
        Self::Failed,
    ];
}

impl fmt::Display for Phase {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(formatter)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Finished,
    /// Rounds are left, but the next would pass the privacy budget.
    BudgetSpent,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("round {round} was not completed in {seconds} s: {cause}")]
    Stalled { round: u32, seconds: u64, cause: String },
    #[error("round {round} cannot be run: {cause}")]
    Broken { round: u32, cause: String },
}

/// Why a lesson is not served or an upload not taken. Trying again changes nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the transfer belongs to another run")]
    OtherRun,
    #[error("the attempt does not await this transfer, or no longer")]
    NotAwaited,
    #[error("the upload has already been counted")]
    Repeated,
    #[error("the upload has {found} bytes instead of {expected}")]
    Length { expected: u64, found: u64 },
    #[error("the upload does not have the hash that was announced")]
    Hash,
}
