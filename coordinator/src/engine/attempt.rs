//! One try at a round: its members, and whom its current stage awaits.

use std::collections::BTreeSet;
use std::time::Duration;

use capmatch_privacy::fewest_honest;
use capmatch_privacy::secure_sum::{Member, Quorum};
use capmatch_proto::v1::{Closed, Plan, instruction};

use super::run::Run;

pub(super) struct Attempt {
    pub number: u64,
    pub plan: Plan,
    /// By name. A member's number is its place here.
    pub members: Vec<String>,
    /// The fewest uploads that the sum may have.
    pub fewest: usize,
    /// The members in the sum, once it is stored.
    pub survivors: Vec<Member>,
    pub roll: Roll,
}

/// Who has answered a stage.
#[derive(Default)]
pub(super) struct Roll {
    pub awaited: BTreeSet<Member>,
    pub answered: BTreeSet<Member>,
    /// With this many answers, the stage can do without the rest.
    pub quorum: usize,
    pub deadline: Duration,
}

impl Attempt {
    pub fn member(&self, site: &str) -> Option<Member> {
        self.members.binary_search_by(|member| member.as_str().cmp(site)).ok().map(|index| index as Member)
    }

    pub fn awaited_member(&self, site: &str) -> Option<Member> {
        self.member(site).filter(|member| self.roll.awaited.contains(member))
    }

    pub fn site(&self, member: Member) -> &str {
        &self.members[member as usize]
    }

    pub fn everyone(&self) -> BTreeSet<Member> {
        (0..self.members.len() as Member).collect()
    }

    /// On a sparse graph it also matters which members answer, so this is the number that the graph is sized for.
    pub fn enough_to_unmask(&self) -> usize {
        let cohort = self.members.len();
        match Quorum::of(cohort) {
            Ok(Quorum { neighbours, threshold }) if neighbours + 1 == cohort => threshold,
            _ => fewest_honest(cohort),
        }
    }

    /// When the stage ends if no further message comes.
    pub fn closes_at(&self, run: &Run) -> Duration {
        let mut last_hope = Duration::ZERO;
        for member in &self.roll.awaited {
            let Some(since) = run.sites.away_since(self.site(*member)) else { return self.roll.deadline };
            last_hope = last_hope.max(since.saturating_add(run.settings.deadlines.reconnect));
        }
        if !self.roll.awaited.is_empty() && self.roll.answered.len() < self.roll.quorum {
            last_hope = last_hope.max(run.patience_ends());
        }
        last_hope.min(self.roll.deadline)
    }

    pub fn dismiss(&self, run: &mut Run, member: Member) {
        let unspent = self.survivors.binary_search(&member).is_err();
        run.tell(self.site(member), self.number, instruction::Kind::Closed(Closed { unspent }));
    }

    pub fn dismiss_everyone(&self, run: &mut Run) {
        for member in self.everyone() {
            self.dismiss(run, member);
        }
    }

    /// Names a few of the members that did not answer, for the report of a failed attempt.
    pub fn absences(&self, run: &Run) -> String {
        let silent = self.roll.awaited.iter().map(|member| format!("{} did not answer", self.site(*member)));
        let left = self.members.iter().filter_map(|site| Some(format!("{site}: {}", run.declined.get(site)?)));
        let mut absences = left.chain(silent);
        let mut text: String = absences.by_ref().take(MOST_NAMED).flat_map(|absence| ["; ".into(), absence]).collect();
        if let more @ 1.. = absences.count() {
            text += &format!("; and {more} more");
        }
        text
    }
}

impl Roll {
    pub fn mark_answered(&mut self, member: Member) {
        self.awaited.remove(&member);
        self.answered.insert(member);
    }
}

const MOST_NAMED: usize = 3;
