//! The state that outlives an attempt.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use capmatch_proto::v1::{Instruction, instruction};
use prost::Message;

use super::sites::Sites;
use super::{Action, Progress, Record, Settings};

pub(super) struct Run {
    pub settings: Settings,
    pub progress: Progress,
    pub now: Duration,
    pub sites: Sites,
    pub actions: VecDeque<Action>,
    pub declined: BTreeMap<String, String>,
    pub effort: Effort,
}

/// What has gone into the round that is not yet committed.
#[derive(Default)]
pub(super) struct Effort {
    pub since: Duration,
    /// When its first attempt began.
    pub begun: Option<Duration>,
    pub failures: u32,
    pub trouble: Option<String>,
    pub up_bytes: u64,
    pub down_bytes: u64,
}

impl Run {
    /// Sends to a site that is checked in. Any other is brought up to date when it is.
    pub fn tell(&mut self, site: &str, attempt: u64, kind: instruction::Kind) {
        if self.sites.is_ready(site) {
            self.effort.down_bytes += self.send(site, attempt, kind);
        }
    }

    /// Returns the bytes sent.
    pub fn send(&mut self, site: &str, attempt: u64, kind: instruction::Kind) -> u64 {
        let instruction = Instruction { run: self.settings.run.clone(), attempt, kind: Some(kind) };
        let bytes = instruction.encoded_len() as u64;
        self.actions.push_back(Action::Send { site: site.into(), instruction });
        bytes
    }

    pub fn store(&mut self, record: Record) {
        self.actions.push_back(Action::Store(record));
    }

    /// The reason is a site's own text, so it is cut to one short line.
    pub fn note_decline(&mut self, site: &str, reason: &str) {
        let printable = reason.chars().map(|letter| if letter.is_control() { ' ' } else { letter });
        let reason: String = printable.take(LONGEST_REASON).collect();
        tracing::info!(site, reason, "site left the attempt");
        self.declined.insert(site.into(), reason);
    }

    pub fn after(&self, wait: Duration) -> Duration {
        self.now.saturating_add(wait)
    }

    pub fn patience_ends(&self) -> Duration {
        self.effort.since.saturating_add(self.settings.deadlines.patience)
    }

    pub fn epsilon(&self) -> Option<f64> {
        self.settings.budget.map(|budget| self.progress.spent().epsilon(budget.delta()))
    }

    /// The fixed groups in force.
    pub fn groups(&self) -> &BTreeMap<String, u32> {
        static NONE: BTreeMap<String, u32> = BTreeMap::new();
        if self.settings.has_groups() { &self.progress.groups } else { &NONE }
    }
}

const LONGEST_REASON: usize = 300;
