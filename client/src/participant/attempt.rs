//! The site's steps through one attempt. Asked twice, it gives the same answer or none.

use std::mem;

use capmatch_link::hexadecimal;
use capmatch_privacy::secure_sum::client::{Advertised, Confirmed, Masked, Shared};
use capmatch_privacy::secure_sum::{self, SealedShares};
use capmatch_privacy::system_rng;
use capmatch_proto::Malformed;
use capmatch_proto::v1::{
    Accept, Assignment, Confirmation, Decline, Plan, Revealed, Roster, Shares, Transfer, Unmask, instruction, reply,
};

use super::job::{Done, Job};
use super::terms::{Terms, check_whole_groups};
use super::{Action, Holdings, Local, Withdrawal};
use crate::site::Entry;

pub(super) struct Attempt {
    terms: Terms,
    step: Step,
    /// Every member's fixed group.
    groups: Vec<u32>,
    /// Whether a spend is reserved that the coordinator's word can still release.
    releasable: bool,
}

/// The secure sum's states are absent in an unmasked round.
enum Step {
    Surveying,
    Accepted(Option<Box<Advertised>>),
    Shared { sum: Box<Shared>, sent: Shares, cohort: u32 },
    Learning,
    Uploaded(Option<Box<Masked>>),
    Confirmed(Box<Confirmed>),
    Left(String),
}

impl Attempt {
    /// Declines at once if the plan breaks the policy.
    pub fn begin(local: &mut Local, number: u64, plan: Plan) -> Option<Self> {
        let round = plan.lesson.as_ref().map_or(0, |lesson| lesson.round);
        let terms = Terms::check(local, number, plan).map_err(|why| decline(local, round, number, why)).ok()?;
        local.actions.push_back(Action::Survey(terms.format.clone()));
        Some(Self { terms, step: Step::Surveying, groups: Vec::new(), releasable: false })
    }

    pub fn number(&self) -> u64 {
        self.terms.lesson.attempt
    }

    pub fn has_plan(&self, plan: &Plan) -> bool {
        self.terms.plan == *plan
    }

    pub fn wants(&self, transfer: &Transfer) -> bool {
        (&transfer.run, transfer.attempt) == (&self.terms.lesson.run, self.number())
            && matches!(self.step, Step::Learning | Step::Uploaded(_))
    }

    pub fn decide(&mut self, local: &mut Local, holdings: Result<Holdings, String>) {
        if matches!(self.step, Step::Surveying) {
            let step = self.accept(local, holdings);
            self.go_on(local, step);
            if matches!(self.step, Step::Accepted(_)) {
                self.repeat_decision(local);
            }
        }
    }

    pub fn repeat_decision(&self, local: &mut Local) {
        let answer = match &self.step {
            Step::Accepted(sum) => reply::Kind::Accept(Accept {
                min_cohort: local.policy.min_cohort.try_into().unwrap_or(u32::MAX),
                keys: sum.as_ref().map(|sum| sum.keys().into()),
            }),
            Step::Left(reason) => reply::Kind::Decline(Decline { reason: reason.clone() }),
            _ => return,
        };
        local.send(self.number(), answer);
    }

    pub fn obey(&mut self, local: &mut Local, instruction: instruction::Kind) {
        use instruction::Kind;
        let number = self.number();
        let step = match (mem::replace(&mut self.step, Step::Learning), instruction) {
            (Step::Accepted(Some(sum)), Kind::Roster(roster)) => self.share(local, *sum, roster),
            (Step::Shared { sum, sent, cohort }, Kind::Roster(_)) => {
                local.send(number, reply::Kind::Shares(sent.clone()));
                Ok(Step::Shared { sum, sent, cohort })
            }
            (Step::Accepted(None), Kind::Assignment(Assignment { cohort, .. })) => self.learn(local, cohort, None),
            (Step::Shared { sum, cohort, .. }, Kind::Assignment(Assignment { shares, .. })) => {
                self.learn(local, cohort, Some((*sum, shares.into_iter().map(Into::into).collect())))
            }
            (Step::Uploaded(Some(sum)), Kind::Survivors(survivors)) => self.confirm(local, *sum, &survivors.members),
            (Step::Confirmed(sum), Kind::Survivors(survivors)) => self.sign(local, sum, &survivors.members),
            (Step::Confirmed(sum), Kind::Unmask(unmask)) => self.reveal(local, sum, unmask),
            (Step::Left(reason), _) => {
                local.send(number, reply::Kind::Decline(Decline { reason: reason.clone() }));
                Ok(Step::Left(reason))
            }
            (step, _) => Ok(step),
        };
        self.go_on(local, step);
    }

    pub fn deliver(&mut self, local: &mut Local, done: Done) {
        if done.lesson != self.terms.lesson || !matches!(self.step, Step::Learning) {
            return;
        }
        let step = done.upload.map(|upload| {
            let Transfer { run, round, attempt, length: bytes, sha256 } = upload.transfer.clone();
            // Once the upload has left, the other sites can unmask the sum without this one.
            if let Some(rho) = self.terms.spend {
                local.record(Entry::Reserved { run: run.clone(), attempt, rho });
                self.releasable = true;
            }
            local.record(Entry::Contributed { run, round, attempt, bytes, sha256: hexadecimal(&sha256) });
            local.actions.push_back(Action::Upload { transfer: upload.transfer, payload: upload.payload });
            Step::Uploaded(upload.sum)
        });
        self.go_on(local, step);
    }

    pub fn close(self, local: &mut Local, unspent: bool) {
        if unspent && self.releasable {
            local.record(Entry::Released { run: local.run.clone(), attempt: self.number() });
        }
    }

    fn go_on(&mut self, local: &mut Local, step: Result<Step, Withdrawal>) {
        self.step = step.unwrap_or_else(|why| Step::Left(decline(local, self.terms.lesson.round, self.number(), why)));
    }

    fn accept(&self, local: &mut Local, holdings: Result<Holdings, String>) -> Result<Step, Withdrawal> {
        let holdings = holdings.map_err(|error| Withdrawal::private("the site cannot read its recordings", error))?;
        local.policy.check_holdings(holdings)?;
        let Terms { plan, lesson, .. } = &self.terms;
        let mut sum = None;
        if plan.secure_sum {
            sum = Some(Box::new(Advertised::new(plan.context(), &local.identity, &mut system_rng()?)));
        }
        local.record(Entry::Accepted {
            run: lesson.run.clone(),
            round: lesson.round,
            attempt: lesson.attempt,
            exchange: plan.exchange.clone(),
            secure_sum: plan.secure_sum,
        });
        Ok(Step::Accepted(sum))
    }

    fn share(&mut self, local: &mut Local, sum: Advertised, roster: Roster) -> Result<Step, Withdrawal> {
        self.terms.check_roster(local, &roster)?;
        let Roster { member, cohort, fewest_survivors, neighbours, groups, .. } = roster;
        let neighbours = neighbours.into_iter().map(TryInto::try_into).collect::<Result<_, Malformed>>()?;
        let roster = secure_sum::Roster { member, cohort, neighbours };
        // Neighbours can unmask this site's upload, so they must hold the coordinator to the same groups.
        let conditions = groups.iter().flat_map(|group| group.to_le_bytes()).collect();
        let (sum, sealed) =
            sum.with_conditions(conditions).share(&roster, fewest_survivors as usize, &mut system_rng()?)?;
        let sent = Shares { shares: sealed.into_iter().map(Into::into).collect() };
        local.send(self.number(), reply::Kind::Shares(sent.clone()));
        self.groups = groups;
        Ok(Step::Shared { sum: Box::new(sum), sent, cohort })
    }

    fn learn(
        &self,
        local: &mut Local,
        cohort: u32,
        sum: Option<(Shared, Vec<SealedShares>)>,
    ) -> Result<Step, Withdrawal> {
        local.policy.check_cohort(cohort as usize)?;
        let encoding = self.terms.plan.encoding(cohort as usize)?;
        let sum = sum.map(|(sum, shares)| sum.open(&shares)).transpose()?;
        local.actions.push_back(Action::Run(Job::new(local, self.terms.clone(), encoding, sum)));
        Ok(Step::Learning)
    }

    fn confirm(&mut self, local: &mut Local, sum: Masked, survivors: &[u32]) -> Result<Step, Withdrawal> {
        // A list of survivors means that the coordinator holds a sum, whatever it says later.
        self.releasable = false;
        check_whole_groups(&self.groups, survivors)?;
        let sum = sum.confirm(survivors, &local.identity)?;
        self.sign(local, Box::new(sum), survivors)
    }

    fn sign(&self, local: &mut Local, sum: Box<Confirmed>, survivors: &[u32]) -> Result<Step, Withdrawal> {
        if sum.survivors() != survivors {
            return Err(Withdrawal::new("the site was shown a second, different list of survivors"));
        }
        local.send(self.number(), reply::Kind::Confirmation(Confirmation { signature: sum.signature().into() }));
        Ok(Step::Confirmed(sum))
    }

    fn reveal(&self, local: &mut Local, sum: Box<Confirmed>, unmask: Unmask) -> Result<Step, Withdrawal> {
        let confirmations: Result<Vec<_>, Malformed> =
            unmask.confirmations.into_iter().map(TryInto::try_into).collect();
        let shares = sum.reveal(&confirmations?)?.into_iter().map(Into::into).collect();
        let Transfer { run, round, attempt, .. } = self.terms.lesson.clone();
        local.record(Entry::Revealed { run, round, attempt, survivors: sum.survivors().len() });
        local.send(attempt, reply::Kind::Revealed(Revealed { shares }));
        Ok(Step::Confirmed(sum))
    }
}

/// Logs the decision, tells the coordinator, and returns what it was told.
fn decline(local: &mut Local, round: u32, attempt: u64, why: Withdrawal) -> String {
    let Withdrawal { reason, detail } = why;
    let logged = detail.map_or_else(|| reason.clone(), |detail| format!("{reason}: {detail}"));
    tracing::warn!(round, attempt, "declined: {logged}");
    local.record(Entry::Declined { run: local.run.clone(), round, attempt, reason: logged });
    local.send(attempt, reply::Kind::Decline(Decline { reason: reason.clone() }));
    reason
}
