//! Between attempts: waits for the lesson and for enough sites.

use std::time::Duration;

use capmatch_privacy::Spend;
use capmatch_proto::Malformed;
use capmatch_signals::{counted, seeded};
use rand::Rng;

use super::Stage;
use super::inviting::Inviting;
use crate::engine::attempt::{Attempt, Roll};
use crate::engine::job::Published;
use crate::engine::run::Run;
use crate::engine::{Failure, Record, cohort};

pub struct Gathering {
    not_before: Duration,
    /// Set while the engine is new, when more sites are likely to be on their way.
    wait_for_more: bool,
    quorum_since: Option<Duration>,
}

impl Gathering {
    pub fn at_start() -> Self {
        Self { not_before: Duration::ZERO, wait_for_more: true, quorum_since: None }
    }

    /// Each failure in a row doubles the pause, so that sites that decline are not flooded with plans.
    pub fn after_attempt(run: &Run) -> Self {
        let pause = match run.effort.failures {
            0 => Duration::ZERO,
            failures => FIRST_PAUSE.saturating_mul(2u32.saturating_pow(failures - 1)).min(LONGEST_PAUSE),
        };
        Self { not_before: run.after(pause), wait_for_more: false, quorum_since: None }
    }

    pub fn count_sites(&mut self, run: &Run) {
        let has_quorum = run.sites.ready_count() >= run.settings.min_clients;
        self.quorum_since = has_quorum.then(|| self.quorum_since.unwrap_or(run.now));
    }

    /// When the next attempt begins, if the sites that are there stay and there is patience left for it.
    pub fn begins_at(&self, run: &Run) -> Option<Duration> {
        let all_there = run.settings.expected_clients.is_some_and(|expected| run.sites.ready_count() >= expected);
        let wait = if self.wait_for_more && !all_there { run.settings.deadlines.gather } else { Duration::ZERO };
        let begins = self.quorum_since?.saturating_add(wait).max(self.not_before);
        (run.effort.failures == 0 || begins < run.patience_ends()).then_some(begins)
    }

    pub fn failure(&self, run: &Run) -> Failure {
        let too_few = self.quorum_since.is_none().then(|| {
            format!(
                "{} connected, and {} are needed",
                counted(run.sites.ready_count(), "site"),
                run.settings.min_clients
            )
        });
        let causes: Vec<String> = too_few.into_iter().chain(run.effort.trouble.clone()).collect();
        let seconds = (run.now - run.effort.since).as_secs();
        Failure::Stalled { round: run.progress.round + 1, seconds, cause: causes.join("; ") }
    }
}

/// Samples a cohort and draws up its plan.
pub fn begin(run: &mut Run, published: &Published) -> Result<(Attempt, Box<dyn Stage>), Malformed> {
    let (settings, round, number) = (&run.settings, run.progress.round + 1, run.progress.attempt + 1);
    let members = cohort::sample(run, number);
    let mut plan = published.plan.clone();
    plan.seed = settings.seed;
    plan.invited = members.len() as u32;
    plan.secure_sum = settings.secure_sum;
    plan.group_size = settings.group_size.unwrap_or(1) as u32;
    plan.rho = settings.spend_per_round().map(Spend::rho);
    plan.upload.get_or_insert_default().rotation_seed = seeded(settings.seed, &format!("rotation {round}")).next_u64();
    let lesson = plan.lesson.get_or_insert_default();
    (lesson.run, lesson.round, lesson.attempt) = (settings.run.clone(), round, number);
    // A setting that would overflow the sum is refused before any site does any work.
    plan.encoding(members.len().max(settings.min_clients))?;

    let stage = Inviting::new(&plan);
    let fewest = settings.min_clients;
    let mut attempt = Attempt { number, plan, members, fewest, survivors: Vec::new(), roll: Roll::default() };
    attempt.roll = Roll { answered: attempt.everyone(), quorum: fewest, ..Roll::default() };
    for site in &attempt.members {
        run.declined.remove(site);
    }
    run.progress.attempt = number;
    run.effort.begun.get_or_insert(run.now);
    run.store(Record::Begun { attempt: number });
    Ok((attempt, Box::new(stage)))
}

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_mins(5);
