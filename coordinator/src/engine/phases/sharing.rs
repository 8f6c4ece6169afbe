//! Members learn their neighbours' keys and seal shares of their secrets for them.

use capmatch_privacy::secure_sum::{Member, Peer, coordinator};
use capmatch_privacy::{Ring, system_rng};
use capmatch_proto::v1::{Groupmate, Roster, instruction, reply};

use super::{Heard, Learning, Next, Stage, Trouble};
use crate::engine::Phase;
use crate::engine::attempt::Attempt;
use crate::engine::run::Run;

pub struct Sharing {
    sum: coordinator::Sharing,
    ring: Ring,
    /// By member. `groups` is empty without fixed groups.
    identities: Vec<[u8; 32]>,
    groups: Vec<u32>,
}

impl Sharing {
    pub fn new(run: &Run, attempt: &Attempt, peers: Vec<Peer>, ring: Ring) -> Result<Self, Trouble> {
        let identities = peers.iter().map(|peer| peer.identity).collect();
        let groups = attempt.members.iter().filter_map(|site| run.groups().get(site).copied()).collect();
        let sum = coordinator::Sharing::new(attempt.plan.context(), peers, attempt.fewest, &mut system_rng()?)?;
        Ok(Self { sum, ring, identities, groups })
    }
}

impl Stage for Sharing {
    fn phase(&self) -> Phase {
        Phase::Sharing
    }

    fn instruction(&self, _: &Run, attempt: &Attempt, member: Member) -> instruction::Kind {
        let roster = self.sum.roster(member).expect("every member is a peer");
        let mates = (0..self.groups.len()).filter(|other| self.groups[*other] == self.groups[member as usize]);
        instruction::Kind::Roster(Roster {
            member,
            cohort: roster.cohort,
            fewest_survivors: attempt.fewest as u32,
            neighbours: roster.neighbours.into_iter().map(Into::into).collect(),
            groups: self.groups.clone(),
            groupmates: mates
                .map(|mate| Groupmate { site: attempt.members[mate].clone(), identity: self.identities[mate].into() })
                .collect(),
        })
    }

    fn receive(&mut self, _: &Run, _: &Attempt, member: Member, reply: reply::Kind) -> Result<Heard, Trouble> {
        let reply::Kind::Shares(sealed) = reply else { return Ok(Heard::SomethingElse) };
        self.sum.receive(member, sealed.shares.into_iter().map(Into::into).collect())?;
        Ok(Heard::Answer)
    }

    fn close(self: Box<Self>, _: &mut Run, attempt: &mut Attempt) -> Result<Next, Trouble> {
        let (sum, shares) = self.sum.close(self.ring)?;
        attempt.roll.answered = shares.keys().copied().collect();
        Ok(Next::Stage(Box::new(Learning::masked(self.ring, sum, shares, self.groups))))
    }
}
