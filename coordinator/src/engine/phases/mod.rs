//! The phases of a round, in their order. Each is consumed by its transition.

pub(super) mod gathering;

mod inviting;
mod sharing;

mod learning;

pub(super) mod confirming;
mod unmasking;

pub(super) mod teaching;

use std::time::Duration;

use capmatch_privacy::secure_sum::Member;
use capmatch_proto::v1::{instruction, reply};
use capmatch_signals::counted;

use super::Phase;
use super::attempt::Attempt;
use super::run::Run;
pub(super) use learning::Learning;

/// A phase in which members are asked for something, under a deadline.
pub(super) trait Stage: Send {
    fn phase(&self) -> Phase;

    fn time_allowed(&self, run: &Run) -> Duration {
        run.settings.deadlines.answer
    }

    /// What a member is asked, at first and again when it reconnects.
    fn instruction(&self, run: &Run, attempt: &Attempt, member: Member) -> instruction::Kind;

    /// Takes a message from an awaited member. An error drops the member from the attempt.
    fn receive(&mut self, run: &Run, attempt: &Attempt, member: Member, reply: reply::Kind) -> Result<Heard, Trouble>;

    fn as_learning(&self) -> Option<&Learning> {
        None
    }

    fn as_learning_mut(&mut self) -> Option<&mut Learning> {
        None
    }

    /// Goes on with the members that answered. An error ends the attempt.
    fn close(self: Box<Self>, run: &mut Run, attempt: &mut Attempt) -> Result<Next, Trouble>;
}

pub(super) enum Heard {
    Answer,
    /// Such as a repeat from an earlier stage.
    SomethingElse,
}

pub(super) enum Next {
    /// Asks the members in the roll's `answered`.
    Stage(Box<dyn Stage>),
    /// A job has been started.
    Working(Phase),
}

/// Whatever went wrong with a member or an attempt. It is only ever shown.
pub(super) type Trouble = Box<dyn std::error::Error>;

fn require_quorum(found: usize, needed: usize, did: &str) -> Result<(), Trouble> {
    if found < needed {
        Err(format!("{} {did}, and {needed} are needed", counted(found, "site")).into())
    } else {
        Ok(())
    }
}
