//! Sites hold the plan against their policies. Those that accept become the members.

use std::collections::BTreeMap;

use capmatch_privacy::secure_sum::{Context, Member, Peer, SignedKeys};
use capmatch_proto::v1::{Plan, instruction, reply};
use capmatch_signals::counted;

use super::sharing::Sharing;
use super::{Heard, Learning, Next, Stage, Trouble, require_quorum};
use crate::engine::attempt::Attempt;
use crate::engine::run::Run;
use crate::engine::{Phase, Record, cohort};

pub struct Inviting {
    context: Context,
    accepted: BTreeMap<String, Acceptance>,
}

struct Acceptance {
    min_cohort: usize,
    /// Only for a secure sum.
    peer: Option<Peer>,
}

impl Inviting {
    pub fn new(plan: &Plan) -> Self {
        Self { context: plan.context(), accepted: BTreeMap::new() }
    }

    /// Groups are made of sites that have accepted, so that one that always declines holds no others back.
    fn group_newcomers(&self, run: &mut Run, size: usize) {
        let sites: Vec<&str> = self.accepted.keys().map(String::as_str).collect();
        let groups = cohort::new_groups(&run.progress.groups, &sites, size);
        if !groups.is_empty() {
            run.progress.groups.extend(groups.clone());
            run.store(Record::Grouped(groups));
        }
    }

    /// Leaves out the sites whose demands the rest cannot meet, which may in turn leave others short.
    fn settle(&mut self, run: &mut Run) {
        let whole = cohort::sizes(run.groups().values());
        loop {
            let count = self.accepted.len();
            let present = cohort::sizes(self.accepted.keys().filter_map(|site| run.groups().get(site)));
            self.accepted.retain(|site, Acceptance { min_cohort, .. }| {
                let in_whole_group = run.groups().get(site).is_some_and(|group| present[group] == whole[group]);
                if run.settings.has_groups() && !in_whole_group {
                    run.note_decline(site, "the site has no fixed group whose members all accepted");
                } else if count < *min_cohort {
                    run.note_decline(
                        site,
                        &format!("{} accepted, and the site's min_cohort is {min_cohort}", counted(count, "site")),
                    );
                } else {
                    return true;
                }
                false
            });
            if self.accepted.len() == count {
                return;
            }
        }
    }
}

impl Stage for Inviting {
    fn phase(&self) -> Phase {
        Phase::Inviting
    }

    fn instruction(&self, _: &Run, attempt: &Attempt, _: Member) -> instruction::Kind {
        instruction::Kind::Plan(attempt.plan.clone())
    }

    fn receive(&mut self, run: &Run, attempt: &Attempt, member: Member, reply: reply::Kind) -> Result<Heard, Trouble> {
        let reply::Kind::Accept(accept) = reply else { return Ok(Heard::SomethingElse) };
        let site = attempt.site(member);
        let mut peer = None;
        if attempt.plan.secure_sum {
            let identity = run.sites.identity(site).ok_or("the site's key is unknown")?;
            let keys = SignedKeys::try_from(accept.keys.unwrap_or_default())?;
            keys.verify(self.context, &identity)?;
            peer = Some(Peer { member, identity, keys });
        }
        self.accepted.insert(site.into(), Acceptance { min_cohort: accept.min_cohort as usize, peer });
        Ok(Heard::Answer)
    }

    fn close(mut self: Box<Self>, run: &mut Run, attempt: &mut Attempt) -> Result<Next, Trouble> {
        self.accepted.retain(|site, _| run.sites.identity(site).is_some());
        require_quorum(self.accepted.len(), attempt.fewest, "accepted the plan")?;
        if run.settings.has_groups() {
            self.group_newcomers(run, attempt.plan.group_size as usize);
        }
        self.settle(run);
        require_quorum(self.accepted.len(), attempt.fewest, "can be summed")?;

        for member in attempt.everyone() {
            if !self.accepted.contains_key(attempt.site(member)) {
                attempt.dismiss(run, member);
            }
        }
        attempt.members = self.accepted.keys().cloned().collect();
        attempt.roll.awaited.clear();
        attempt.roll.answered = attempt.everyone();

        let cohort = attempt.members.len();
        let encoding = attempt.plan.encoding(cohort)?;
        let demands = self.accepted.values().map(|acceptance| acceptance.min_cohort);
        attempt.fewest = demands.fold(attempt.fewest.max(encoding.fewest_contributors()), usize::max);
        attempt.roll.quorum = attempt.fewest;
        if !attempt.plan.secure_sum {
            return Ok(Next::Stage(Box::new(Learning::unmasked(encoding.ring()))));
        }
        attempt.roll.quorum = attempt.fewest.max(attempt.enough_to_unmask());
        let peers = self.accepted.into_values().filter_map(|acceptance| acceptance.peer);
        let peers = peers.zip(0..).map(|(peer, member)| Peer { member, ..peer }).collect();
        Ok(Next::Stage(Box::new(Sharing::new(run, attempt, peers, encoding.ring())?)))
    }
}
