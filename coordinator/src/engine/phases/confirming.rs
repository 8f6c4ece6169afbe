//! Survivors sign the list of survivors, so that none can be shown a list of its own.

use std::time::Duration;

use capmatch_privacy::secure_sum::{Member, coordinator};
use capmatch_proto::v1::{Survivors, instruction, reply};

use super::unmasking::Unmasking;
use super::{Heard, Next, Stage, Trouble};
use crate::engine::Phase;
use crate::engine::attempt::Attempt;
use crate::engine::run::Run;

pub struct Confirming {
    sum: coordinator::Confirming,
    time_allowed: Duration,
}

impl Confirming {
    pub fn begin(attempt: &mut Attempt, sum: coordinator::Confirming, time_allowed: Duration) -> Next {
        attempt.roll.answered = attempt.survivors.iter().copied().collect();
        attempt.roll.quorum = attempt.enough_to_unmask();
        Next::Stage(Box::new(Self { sum, time_allowed }))
    }
}

impl Stage for Confirming {
    fn phase(&self) -> Phase {
        Phase::Confirming
    }

    fn time_allowed(&self, _: &Run) -> Duration {
        self.time_allowed
    }

    fn instruction(&self, _: &Run, attempt: &Attempt, _: Member) -> instruction::Kind {
        instruction::Kind::Survivors(Survivors { members: attempt.survivors.clone() })
    }

    fn receive(&mut self, _: &Run, _: &Attempt, member: Member, reply: reply::Kind) -> Result<Heard, Trouble> {
        let reply::Kind::Confirmation(confirmation) = reply else { return Ok(Heard::SomethingElse) };
        let signature = confirmation.signature.try_into().map_err(|_| "its signature is not 64 bytes long")?;
        self.sum.receive(member, signature)?;
        Ok(Heard::Answer)
    }

    fn close(self: Box<Self>, _: &mut Run, attempt: &mut Attempt) -> Result<Next, Trouble> {
        let sum = self.sum.close()?;
        attempt.roll.answered = sum.awaited().collect();
        Ok(Next::Stage(Box::new(Unmasking(sum))))
    }
}
