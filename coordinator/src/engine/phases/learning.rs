//! Members fetch the lesson, learn and upload. Each upload goes into one running sum and is dropped.

use std::collections::BTreeMap;
use std::time::Duration;

use capmatch_privacy::Ring;
use capmatch_privacy::secure_sum::coordinator::Summing;
use capmatch_privacy::secure_sum::{Member, SealedShares};
use capmatch_proto::v1::{Assignment, instruction, reply};

use super::confirming::Confirming;
use super::{Heard, Next, Stage, Trouble, require_quorum, teaching};
use crate::engine::attempt::Attempt;
use crate::engine::pending::{self, Sum};
use crate::engine::run::Run;
use crate::engine::{Phase, cohort};

pub struct Learning {
    ring: Ring,
    total: Total,
    /// Kept for a member until it uploads, in case it asks again.
    shares: BTreeMap<Member, Vec<SealedShares>>,
}

enum Total {
    Plain(Vec<u8>),
    Masked { sum: Box<Summing>, groups: Groups },
}

/// A fixed group's uploads wait here, added up, until the last of them is in.
struct Groups {
    by_member: Vec<u32>,
    sizes: BTreeMap<u32, usize>,
    unfinished: BTreeMap<u32, (Vec<Member>, Vec<u8>)>,
}

impl Learning {
    pub fn unmasked(ring: Ring) -> Self {
        Self { ring, total: Total::Plain(ring.zero()), shares: BTreeMap::new() }
    }

    pub fn masked(ring: Ring, sum: Summing, shares: BTreeMap<Member, Vec<SealedShares>>, groups: Vec<u32>) -> Self {
        let groups = Groups { sizes: cohort::sizes(&groups), by_member: groups, unfinished: BTreeMap::new() };
        Self { ring, total: Total::Masked { sum: Box::new(sum), groups }, shares }
    }

    pub fn upload_bytes(&self) -> u64 {
        self.ring.bytes() as u64
    }

    pub fn add(&mut self, member: Member, upload: &[u8]) -> Result<(), Trouble> {
        self.shares.remove(&member);
        let (sum, groups) = match &mut self.total {
            Total::Plain(sum) => return Ok(self.ring.add(sum, upload)?),
            Total::Masked { sum, groups } => (sum, groups),
        };
        let Some(group) = groups.by_member.get(member as usize) else { return Ok(sum.add(&[member], upload)?) };
        sum.check(member, upload)?;
        let (mut members, mut part) = groups.unfinished.remove(group).unwrap_or_else(|| (Vec::new(), self.ring.zero()));
        self.ring.add(&mut part, upload)?;
        members.push(member);
        if members.len() == groups.sizes[group] {
            return Ok(sum.add(&members, &part)?);
        }
        groups.unfinished.insert(*group, (members, part));
        Ok(())
    }
}

impl Stage for Learning {
    fn phase(&self) -> Phase {
        Phase::Learning
    }

    fn time_allowed(&self, run: &Run) -> Duration {
        run.settings.deadlines.learn
    }

    fn instruction(&self, _: &Run, attempt: &Attempt, member: Member) -> instruction::Kind {
        let shares = self.shares.get(&member).into_iter().flatten().cloned().map(Into::into).collect();
        instruction::Kind::Assignment(Assignment { cohort: attempt.members.len() as u32, shares })
    }

    fn receive(&mut self, _: &Run, _: &Attempt, _: Member, _: reply::Kind) -> Result<Heard, Trouble> {
        Ok(Heard::SomethingElse)
    }

    fn as_learning(&self) -> Option<&Learning> {
        Some(self)
    }

    fn as_learning_mut(&mut self) -> Option<&mut Learning> {
        Some(self)
    }

    fn close(self: Box<Self>, run: &mut Run, attempt: &mut Attempt) -> Result<Next, Trouble> {
        require_quorum(attempt.roll.answered.len(), attempt.fewest, "uploaded")?;
        match self.total {
            Total::Plain(sum) => {
                attempt.survivors = attempt.roll.answered.iter().copied().collect();
                pending::store(run, attempt, Sum::Plain(sum.clone()));
                Ok(teaching::begin(run, attempt, sum))
            }
            Total::Masked { sum, .. } => {
                let sum = sum.close()?;
                attempt.survivors = sum.survivors().to_vec();
                pending::store(run, attempt, Sum::Masked(sum.to_bytes()));
                Ok(Confirming::begin(attempt, sum, run.settings.deadlines.answer))
            }
        }
    }
}
