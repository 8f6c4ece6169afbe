//! What the agent tells an app that hosts it.

use capmatch_proto::v1::{Closed, Downstream, Instruction, instruction};
use serde::Serialize;

use super::Event;
use crate::site::Entry;

#[derive(Debug, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum News {
    Connected,
    /// The agent goes on dialling.
    Offline {
        reason: String,
    },
    Declined {
        round: u32,
        reason: String,
    },
    /// The site's upload is in the round's sum, and the round needs no more of the site.
    TookPart {
        round: u32,
    },
}

pub(super) struct Reporter {
    tell: Box<dyn Fn(News) + Send>,
    /// The attempt and the round of the last upload, until that attempt is closed.
    open: Option<(u64, u32)>,
}

impl Reporter {
    pub fn new(tell: Box<dyn Fn(News) + Send>) -> Self {
        Self { tell, open: None }
    }

    pub fn handle_event(&mut self, event: &Event) {
        match event {
            Event::Connected(..) => (self.tell)(News::Connected),
            Event::Disconnected(fault) | Event::Unreachable(fault) => {
                (self.tell)(News::Offline { reason: fault.to_string() });
            }
            Event::Instructed(Downstream { instruction: Some(Instruction { attempt, kind, .. }), .. }) => {
                if let Some(instruction::Kind::Closed(Closed { unspent })) = kind
                    && let Some((_, round)) = self.open.take_if(|(open, _)| open == attempt)
                    && !unspent
                {
                    (self.tell)(News::TookPart { round });
                }
            }
            _ => {}
        }
    }

    pub fn handle_entry(&mut self, entry: &Entry) {
        match entry {
            Entry::Contributed { attempt, round, .. } => self.open = Some((*attempt, *round)),
            Entry::Declined { round, reason, .. } => {
                (self.tell)(News::Declined { round: *round, reason: reason.clone() })
            }
            _ => {}
        }
    }
}
