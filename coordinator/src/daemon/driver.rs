//! Feeds the engine its events and carries out its actions.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use capmatch_link::server::Event;
use capmatch_link::{telemetry, unix_now};
use capmatch_proto::v1::{Downstream, Instruction};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep_until};
use tracing::{Span, info, info_span, warn};

use super::Observer;
use super::registry::Registry;
use super::sessions::Sessions;
use crate::engine::{Action, Done, Ending, Engine, Failure, Refusal, RoundReport, Settings};
use crate::study::{Notice, Study, StudyError};
use crate::teacher::Teacher;

pub struct Driver<'a> {
    study: &'a Study,
    registry: &'a Registry,
    observer: &'a mut dyn Observer,
    engine: Engine,
    teacher: Arc<Mutex<Teacher>>,
    jobs: JoinSet<Done>,
    sessions: Sessions,
    origin: Instant,
    /// The span of the round under way, and its context for the sites.
    trace: Option<(Span, String)>,
    notice: Notice,
    ended: Option<(Instant, Result<Ending, Failure>)>,
}

impl<'a> Driver<'a> {
    pub fn new(
        study: &'a Study,
        registry: &'a Registry,
        plan: Settings,
        teacher: Teacher,
        observer: &'a mut dyn Observer,
    ) -> Result<Self, StudyError> {
        Ok(Self {
            study,
            registry,
            observer,
            engine: Engine::new(plan, study.store().progress()?, Duration::ZERO)?,
            teacher: Arc::new(Mutex::new(teacher)),
            jobs: JoinSet::new(),
            sessions: Sessions::default(),
            origin: Instant::now(),
            trace: None,
            notice: Notice::starting(),
            ended: None,
        })
    }

    /// Blocks its thread while it stores and scores. The sockets are served by other threads.
    pub async fn drive(mut self, mut events: mpsc::Receiver<Event>, farewell: Duration) -> Result<(), StudyError> {
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            while let Some(action) = self.engine.poll_action() {
                self.act(action)?;
            }
            let timeout = self.engine.poll_timeout().and_then(|timeout| self.origin.checked_add(timeout));
            tokio::select! {
                Some(event) = events.recv() => self.handle(event),
                Some(done) = self.jobs.join_next() => {
                    let done = done.map_err(|error| StudyError::Abandoned(error.to_string()))?;
                    self.engine.handle_done(self.now(), done);
                }
                () = sleep_until(timeout.unwrap_or(self.origin)), if timeout.is_some() => {
                    self.engine.handle_timeout(self.now());
                }
                _ = ticks.tick() => if let Some(outcome) = self.look_around(farewell)? {
                    return Ok(outcome.map(drop)?);
                },
            }
        }
    }

    fn handle(&mut self, event: Event) {
        let now = self.now();
        let words = |refusal: Refusal| refusal.to_string();
        match event {
            Event::Connected { site, identity, session } => {
                if self.sessions.has_other_key(&site, &identity) {
                    self.engine.handle_revoked(now, &site);
                }
                info!(site = &*site, "site connected");
                self.engine.handle_connected(now, &site, identity);
                self.sessions.open(site, identity, session);
            }
            Event::Replied { site, session, reply } if self.sessions.is_current(&site, session) => {
                self.engine.handle_reply(now, &site, reply);
            }
            Event::Disconnected { site, session } if self.sessions.is_current(&site, session) => self.disconnect(&site),
            Event::Replied { .. } | Event::Disconnected { .. } => {}
            Event::Left { site } => {
                self.sessions.mark_left(&site);
                self.disconnect(&site);
            }
            Event::Fetch { site, transfer, answer } => {
                let _ = answer.send(self.engine.lesson(&site, &transfer).map_err(words));
            }
            Event::Offer { site, transfer, answer } => {
                let _ = answer.send(self.engine.admit_upload(&site, &transfer).map_err(words));
            }
            Event::Upload { site, transfer, payload, answer } => {
                let _ = answer.send(self.engine.handle_upload(now, &site, &transfer, &payload).map_err(words));
            }
        }
    }

    fn act(&mut self, action: Action) -> Result<(), StudyError> {
        match action {
            Action::Send { site, instruction } => self.send(&site, instruction),
            Action::Run(job) => {
                let (teacher, span) = (self.teacher.clone(), info_span!(parent: &self.trace().0, "coordinator's work"));
                self.jobs.spawn_blocking(move || span.in_scope(|| job.run(&mut lock(&teacher))));
            }
            Action::Store(record) => self.study.store().keep(&record)?,
            Action::Committed(report) => self.report(&report)?,
            Action::Ended(outcome) => {
                match &outcome {
                    Ok(Ending::Finished) => info!("the study has finished; telling the sites"),
                    Ok(Ending::BudgetSpent) => info!("the privacy budget is spent; telling the sites"),
                    Err(failure) => warn!(%failure, "the study has failed"),
                }
                self.trace = None;
                self.ended = Some((Instant::now(), outcome));
            }
        }
        Ok(())
    }

    fn send(&mut self, site: &str, instruction: Instruction) {
        let is_in_round = instruction.attempt > 0 && self.ended.is_none();
        let traceparent = if is_in_round { self.trace().1.clone() } else { String::new() };
        if !self.sessions.send(site, Downstream { instruction: Some(instruction), traceparent }) {
            self.disconnect(site);
        }
    }

    fn disconnect(&mut self, site: &str) {
        info!(site, "site disconnected");
        self.sessions.close(site);
        self.engine.handle_disconnected(self.now(), site);
    }

    fn report(&mut self, report: &RoundReport) -> Result<(), StudyError> {
        self.trace = None;
        let macro_f1 = self.observer.score(Some(report), lock(&self.teacher).model());
        if let Some(score) = macro_f1 {
            self.study.store().keep_score(report.round, score)?;
        }
        self.study.store().retain_models(self.study.config().kept_models)?;
        let RoundReport { round, contributors, epsilon, .. } = *report;
        match &report.discarded {
            Some(reason) => warn!(round, contributors, epsilon, reason, "round discarded"),
            None => info!(round, contributors, epsilon, macro_f1, "round committed"),
        }
        Ok(())
    }

    /// Applies revocations and posts the notice. Returns the run's outcome once nobody is left to tell.
    fn look_around(&mut self, farewell: Duration) -> Result<Option<Result<Ending, Failure>>, StudyError> {
        let enrolled = self.registry.refresh()?;
        for site in self.sessions.remove_revoked(&self.registry.roster) {
            warn!(site = &*site, "site revoked");
            self.engine.handle_revoked(self.now(), &site);
        }
        self.engine.handle_timeout(self.now());
        let status = self.engine.status();
        if let Some(reason) = self.ended.is_none().then(|| self.observer.reason_to_give_up(&status)).flatten() {
            return Err(StudyError::Abandoned(reason));
        }

        let mut notice = Notice {
            phase: status.phase.to_string(),
            rounds: Some(status.rounds),
            ended: matches!(self.ended, Some((_, Ok(_)))),
            awaited: status.awaited,
            deadline: status.seconds_left.map(|seconds| unix_now().saturating_add(seconds as i64)),
            trouble: status.trouble,
            epsilon: status.epsilon,
            declined: status.declined,
            ..Notice::starting()
        };
        self.sessions.describe(&self.registry.roster, &mut notice);
        self.post(notice);

        let all_have_heard = enrolled.iter().all(|site| self.sessions.has_left(&site.name));
        let is_anyone_connected = self.sessions.is_anyone_connected();
        let is_over = |(since, outcome): &mut (Instant, Result<_, _>)| {
            all_have_heard || since.elapsed() >= farewell || (outcome.is_err() && !is_anyone_connected)
        };
        Ok(self.ended.take_if(is_over).map(|(_, outcome)| outcome))
    }

    fn post(&mut self, mut notice: Notice) {
        // Rounding to seconds moves a deadline to and fro, which is no news.
        if notice.deadline.zip(self.notice.deadline).is_some_and(|(new, old)| new.abs_diff(old) <= 1) {
            notice.deadline = self.notice.deadline;
        }
        if notice == self.notice {
            return;
        }
        for (site, reason) in &notice.declined {
            if self.notice.declined.get(site) != Some(reason) {
                warn!(site, reason, "site declined");
            }
        }
        if let Some(reason) = notice.trouble.as_ref().filter(|_| notice.trouble != self.notice.trouble) {
            warn!(reason, "no progress");
        }
        notice.post(self.study.folder());
        self.notice = notice;
    }

    fn trace(&mut self) -> &(Span, String) {
        self.trace.get_or_insert_with(|| {
            let span = info_span!(parent: None, "round", round = self.engine.status().round + 1);
            let context = telemetry::traceparent(&span);
            (span, context)
        })
    }

    fn now(&self) -> Duration {
        self.origin.elapsed()
    }
}

fn lock(teacher: &Mutex<Teacher>) -> MutexGuard<'_, Teacher> {
    teacher.lock().expect("a job that panics ends the run")
}

const TICK: Duration = Duration::from_millis(250);
