//! Survivors reveal the shares that take the masks off the sum.

use capmatch_privacy::secure_sum::{Member, coordinator};
use capmatch_proto::v1::{Unmask, instruction, reply};

use super::{Heard, Next, Stage, Trouble};
use crate::engine::attempt::Attempt;
use crate::engine::job::Work;
use crate::engine::run::Run;
use crate::engine::{Action, Job, Phase};

pub struct Unmasking(pub coordinator::Unmasking);

impl Stage for Unmasking {
    fn phase(&self) -> Phase {
        Phase::Unmasking
    }

    fn instruction(&self, _: &Run, _: &Attempt, member: Member) -> instruction::Kind {
        let confirmations = self.0.confirmations(member).into_iter().flatten().map(Into::into).collect();
        instruction::Kind::Unmask(Unmask { confirmations })
    }

    fn receive(&mut self, _: &Run, _: &Attempt, member: Member, reply: reply::Kind) -> Result<Heard, Trouble> {
        let reply::Kind::Revealed(revealed) = reply else { return Ok(Heard::SomethingElse) };
        self.0.receive(member, revealed.shares.into_iter().map(Into::into).collect())?;
        Ok(Heard::Answer)
    }

    fn close(self: Box<Self>, run: &mut Run, _: &mut Attempt) -> Result<Next, Trouble> {
        run.actions.push_back(Action::Run(Job(Work::Unmask(Box::new(self.0)))));
        Ok(Next::Working(Phase::Unmasking))
    }
}
