//! The teacher learns from the sum, or discards it, and the round is committed.

use super::Next;
use crate::engine::attempt::Attempt;
use crate::engine::job::{Taught, Work};
use crate::engine::run::{Effort, Run};
use crate::engine::{Action, Job, Phase, Record, RoundReport};

pub fn begin(run: &mut Run, attempt: &Attempt, sum: Vec<u8>) -> Next {
    let encoding = attempt.plan.encoding(attempt.members.len()).expect("the uploads were made with this encoding");
    run.actions.push_back(Action::Run(Job(Work::Teach { encoding, sum, contributors: attempt.survivors.len() })));
    Next::Working(Phase::Teaching)
}

pub fn commit(run: &mut Run, attempt: &Attempt, taught: Taught) {
    run.progress.round += 1;
    let report = RoundReport {
        round: run.progress.round,
        contributors: attempt.survivors.len(),
        cohort: attempt.plan.invited as usize,
        up_bytes: run.effort.up_bytes,
        down_bytes: run.effort.down_bytes,
        seconds: (run.now - run.effort.begun.unwrap_or(run.now)).as_secs_f64(),
        discarded: taught.verdict.as_ref().err().cloned(),
        figures: taught.verdict.unwrap_or_default(),
        epsilon: run.epsilon(),
    };
    run.store(Record::Round { report: report.clone(), teacher: taught.teacher, model: taught.model });
    attempt.dismiss_everyone(run);
    run.actions.push_back(Action::Committed(report));
    run.effort = Effort { since: run.now, ..Effort::default() };
}
