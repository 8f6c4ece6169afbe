//! How the engine moves from one phase to the next.

use std::mem;

use capmatch_privacy::secure_sum::coordinator;
use capmatch_proto::v1::{End, instruction};
use capmatch_signals::counted;

use super::attempt::Attempt;
use super::job::{Outcome, Work};
use super::pending::{self, Sum};
use super::phases::confirming::Confirming;
use super::phases::gathering::{self, Gathering};
use super::phases::{Next, teaching};
use super::{Action, Ending, Engine, Failure, Job, Record, SettingsError, State};

impl Engine {
    /// Makes every transition that is due.
    pub(super) fn advance(&mut self) {
        loop {
            if let State::Gathering(gathering) = &mut self.state {
                gathering.count_sites(&self.run);
            }
            if self.poll_timeout().is_none_or(|due| due > self.run.now) {
                return;
            }
            self.state = match self.take_state() {
                State::Gathering(gathering) => self.begin_attempt(&gathering),
                State::Asking(mut attempt, stage) => {
                    let phase = stage.phase();
                    match stage.close(&mut self.run, &mut attempt) {
                        Ok(next) => self.enter(attempt, next),
                        Err(trouble) => self.abandon(&attempt, &format!("while {phase}, {trouble}")),
                    }
                }
                state => state,
            };
        }
    }

    pub(super) fn finish_job(&mut self, outcome: Outcome) {
        self.state = match (self.take_state(), outcome) {
            (state @ State::Ended(_), _) => state,
            (_, Outcome::Failed(cause)) => self.break_down(cause),
            (state, Outcome::Published(published)) => {
                self.published = Some(published);
                state
            }
            (State::Working(attempt, _), Outcome::Unmasked(Ok(sum))) => {
                // With the plain sum stored, finishing no longer depends on any site.
                pending::store(&mut self.run, &attempt, Sum::Plain(sum.clone()));
                let next = teaching::begin(&mut self.run, &attempt, sum);
                self.enter(attempt, next)
            }
            (State::Working(attempt, _), Outcome::Unmasked(Err(trouble))) => {
                self.abandon(&attempt, &format!("while unmasking, {trouble}"))
            }
            (State::Working(attempt, _), Outcome::Taught(taught)) => {
                let resumed = self.published.take().is_none();
                teaching::commit(&mut self.run, &attempt, taught);
                self.gather(if resumed { Gathering::at_start() } else { Gathering::after_attempt(&self.run) })
            }
            (state, _) => state,
        };
    }

    /// Picks up an attempt that was paid for before a restart.
    pub(super) fn resume(&mut self, state: &[u8]) -> Result<State, SettingsError> {
        let (mut attempt, sum) = pending::restore(&mut self.run, state)?;
        let deadlines = self.run.settings.deadlines;
        let next = match sum {
            Sum::Plain(sum) => teaching::begin(&mut self.run, &attempt, sum),
            Sum::Masked(snapshot) => {
                let sum = coordinator::Confirming::from_bytes(&snapshot).map_err(pending::damaged)?;
                if sum.survivors() != attempt.survivors {
                    return Err(pending::damaged("it has two lists of survivors"));
                }
                // Sites may be backing off after the outage, and giving up would waste the spend.
                Confirming::begin(&mut attempt, sum, deadlines.learn.max(deadlines.answer))
            }
        };
        Ok(self.enter(attempt, next))
    }

    /// Waits for the next attempt, unless the rounds or the budget are used up.
    pub(super) fn gather(&mut self, gathering: Gathering) -> State {
        let (settings, progress) = (&self.run.settings, &self.run.progress);
        if progress.round >= settings.rounds {
            return self.end(Ok(Ending::Finished));
        }
        if let Some((budget, spend)) = settings.budget.zip(settings.spend_per_round())
            && !budget.allows(progress.spent() + spend)
        {
            let left = settings.rounds - progress.round;
            self.run.effort.trouble =
                Some(format!("the privacy budget is spent, with {} left undone", counted(left, "round")));
            return self.end(Ok(Ending::BudgetSpent));
        }
        if self.published.is_none() {
            self.run.actions.push_back(Action::Run(Job(Work::Publish)));
        }
        State::Gathering(gathering)
    }

    fn begin_attempt(&mut self, gathering: &Gathering) -> State {
        let Some(published) = self.published.as_ref().filter(|_| gathering.begins_at(&self.run).is_some()) else {
            return self.end(Err(gathering.failure(&self.run)));
        };
        match gathering::begin(&mut self.run, published) {
            Ok((attempt, stage)) => self.enter(attempt, Next::Stage(stage)),
            Err(error) => self.break_down(error.to_string()),
        }
    }

    fn enter(&mut self, mut attempt: Attempt, next: Next) -> State {
        let run = &mut self.run;
        let stage = match next {
            Next::Stage(stage) => stage,
            Next::Working(phase) => return State::Working(attempt, phase),
        };
        let mut asked = mem::take(&mut attempt.roll.answered);
        asked.retain(|member| run.sites.is_known(attempt.site(*member)));
        let (round, phase) = (run.progress.round + 1, stage.phase());
        tracing::debug!(round, attempt = attempt.number, %phase, sites = asked.len(), "asking sites");
        for member in &asked {
            run.tell(attempt.site(*member), attempt.number, stage.instruction(run, &attempt, *member));
        }
        attempt.roll.awaited = asked;
        attempt.roll.deadline = run.after(stage.time_allowed(run));
        State::Asking(attempt, stage)
    }

    fn abandon(&mut self, attempt: &Attempt, trouble: &str) -> State {
        let run = &mut self.run;
        let trouble = format!("attempt {} failed {trouble}{}", attempt.number, attempt.absences(run));
        tracing::debug!(round = run.progress.round + 1, "{trouble}");
        if !attempt.survivors.is_empty() {
            run.store(Record::Abandoned);
        }
        attempt.dismiss_everyone(run);
        run.effort.trouble = Some(trouble);
        run.effort.failures = run.effort.failures.saturating_add(1);
        self.gather(Gathering::after_attempt(&self.run))
    }

    fn break_down(&mut self, cause: String) -> State {
        self.end(Err(Failure::Broken { round: self.run.progress.round + 1, cause }))
    }

    fn end(&mut self, ending: Result<Ending, Failure>) -> State {
        self.published = None;
        if let Err(failure) = &ending {
            self.run.effort.trouble = Some(failure.to_string());
        }
        for site in self.run.sites.ready().map(String::from).collect::<Vec<_>>() {
            self.run.tell(&site, 0, farewell(&ending));
        }
        self.run.actions.push_back(Action::Ended(ending.clone()));
        State::Ended(ending)
    }

    fn take_state(&mut self) -> State {
        mem::replace(&mut self.state, State::Ended(Ok(Ending::Finished)))
    }
}

/// Sites hear that a run failed, but not the cause, which names other sites and their reasons.
pub(super) fn farewell(ending: &Result<Ending, Failure>) -> instruction::Kind {
    let failure = ending.as_ref().err().map(|failure| match failure {
        Failure::Stalled { round, .. } => {
            format!("too few sites completed round {round}; the coordinator's status says why")
        }
        Failure::Broken { round, .. } => format!("the coordinator could not run round {round}; its status says why"),
    });
    instruction::Kind::End(End { failure })
}
