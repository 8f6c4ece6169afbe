//! The round engine: a state machine without I/O, driven alike by the coordinator and the simulator.
//!
//! A driver reports events through `handle_*`, with the time since any origin, and then drains
//! [`Engine::poll_action`]. It calls [`Engine::handle_timeout`] at [`Engine::poll_timeout`].

mod attempt;
mod cohort;
mod job;
mod output;
mod pending;
mod phases;
mod run;
mod settings;
mod sites;
#[cfg(test)]
mod tests;
mod transitions;

use std::time::Duration;

use bytes::Bytes;
use capmatch_privacy::secure_sum::Member;
use capmatch_proto::v1::{CheckIn, Closed, End, Reply, Transfer, Welcome, instruction, reply};
use capmatch_proto::{NEWEST_PROTOCOL, OLDEST_PROTOCOL};
use prost::Message;

use attempt::Attempt;
pub use capmatch_privacy::Budget;
use job::Published;
pub use job::{Done, Job};
pub use output::{Action, Ending, Failure, Phase, Progress, Record, Refusal, RoundReport, Status};
use phases::gathering::Gathering;
use phases::{Heard, Stage};
use run::{Effort, Run};
pub use settings::{Deadlines, Settings, SettingsError};

pub struct Engine {
    run: Run,
    state: State,
    /// The lesson of the round under way, once its job is done.
    published: Option<Box<Published>>,
}

enum State {
    Gathering(Gathering),
    Asking(Attempt, Box<dyn Stage>),
    Working(Attempt, Phase),
    Ended(Result<Ending, Failure>),
}

impl Engine {
    /// The driver's teacher must be the one of `progress.round`.
    pub fn new(settings: Settings, mut progress: Progress, now: Duration) -> Result<Self, SettingsError> {
        settings.check()?;
        let pending = progress.pending.take();
        let run = Run {
            settings,
            progress,
            now,
            sites: Default::default(),
            actions: Default::default(),
            declined: Default::default(),
            effort: Effort { since: now, ..Effort::default() },
        };
        let mut engine = Self { run, state: State::Gathering(Gathering::at_start()), published: None };
        engine.state = match pending {
            Some(pending) => engine.resume(&pending)?,
            None => engine.gather(Gathering::at_start()),
        };
        Ok(engine)
    }

    /// `identity` is the Ed25519 key in the site's certificate.
    pub fn handle_connected(&mut self, now: Duration, site: &str, identity: [u8; 32]) {
        self.at(now, |engine| engine.run.sites.connect(engine.run.now, site, identity));
    }

    /// For the site's current connection only.
    pub fn handle_disconnected(&mut self, now: Duration, site: &str) {
        self.at(now, |engine| engine.run.sites.disconnect(engine.run.now, site));
    }

    /// Stops waiting for a site. An upload of its that is already in the sum stays there.
    pub(crate) fn handle_revoked(&mut self, now: Duration, site: &str) {
        self.at(now, |engine| {
            engine.run.sites.forget(engine.run.now, site);
            engine.run.declined.remove(site);
            if let State::Asking(attempt, _) = &mut engine.state
                && let Some(member) = attempt.member(site)
            {
                attempt.roll.awaited.remove(&member);
            }
        });
    }

    pub fn handle_reply(&mut self, now: Duration, site: &str, reply: Reply) {
        self.at(now, |engine| match reply.kind {
            Some(reply::Kind::CheckIn(offer)) => engine.check_in(site, offer, &reply.run, reply.attempt),
            _ => engine.hear(site, reply),
        });
    }

    /// The lesson that a member was told to fetch.
    pub fn lesson(&self, site: &str, transfer: &Transfer) -> Result<Bytes, Refusal> {
        self.learner(site, transfer)?;
        self.published.as_ref().map(|published| published.lesson.clone()).ok_or(Refusal::NotAwaited)
    }

    /// Whether an upload is worth reading.
    pub(crate) fn admit_upload(&self, site: &str, transfer: &Transfer) -> Result<(), Refusal> {
        match self.learner(site, transfer)? {
            (_, expected) if expected != transfer.length => Err(Refusal::Length { expected, found: transfer.length }),
            _ => Ok(()),
        }
    }

    pub fn handle_upload(
        &mut self,
        now: Duration,
        site: &str,
        transfer: &Transfer,
        payload: &[u8],
    ) -> Result<(), Refusal> {
        self.at(now, |engine| engine.take_upload(site, transfer, payload))
    }

    pub fn handle_done(&mut self, now: Duration, done: Done) {
        self.at(now, |engine| engine.finish_job(done.0));
    }

    /// Harmless when early.
    pub fn handle_timeout(&mut self, now: Duration) {
        self.at(now, |_| ());
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.run.actions.pop_front()
    }

    /// `None` while only a job can move the run on, and after its end.
    pub fn poll_timeout(&self) -> Option<Duration> {
        match &self.state {
            State::Gathering(_) if self.published.is_none() => None,
            State::Gathering(gathering) => Some(gathering.begins_at(&self.run).unwrap_or(self.run.patience_ends())),
            State::Asking(attempt, _) => Some(attempt.closes_at(&self.run)),
            State::Working(..) | State::Ended(_) => None,
        }
    }

    /// As of the last event.
    pub fn status(&self) -> Status {
        let run = &self.run;
        let (phase, awaited) = match &self.state {
            State::Gathering(_) => (Phase::Gathering, run.sites.away().map(String::from).collect()),
            State::Asking(attempt, stage) => {
                (stage.phase(), attempt.roll.awaited.iter().map(|member| attempt.site(*member).into()).collect())
            }
            State::Working(_, phase) => (*phase, Vec::new()),
            State::Ended(Ok(_)) => (Phase::Finished, Vec::new()),
            State::Ended(Err(_)) => (Phase::Failed, Vec::new()),
        };
        Status {
            round: run.progress.round,
            rounds: run.settings.rounds,
            phase,
            awaited,
            connected: run.sites.ready_count(),
            seconds_left: self.poll_timeout().map(|end| end.saturating_sub(run.now).as_secs_f64()),
            declined: run.declined.clone(),
            epsilon: run.epsilon(),
            trouble: run.effort.trouble.clone(),
        }
    }

    /// Applies an event, then whatever is due.
    fn at<T>(&mut self, now: Duration, event: impl FnOnce(&mut Self) -> T) -> T {
        self.run.now = self.run.now.max(now);
        let result = event(self);
        self.advance();
        result
    }

    fn check_in(&mut self, site: &str, offer: CheckIn, site_run: &str, open_attempt: u64) {
        let run = &mut self.run;
        if let Some(refusal) = refuse_check_in(offer, site_run, &run.settings.run) {
            run.note_decline(site, &refusal);
            run.send(site, 0, instruction::Kind::End(End { failure: Some(refusal) }));
            return;
        }
        if !run.sites.check_in(site) {
            return;
        }
        run.send(site, 0, instruction::Kind::Welcome(Welcome { protocol: offer.newest_protocol.min(NEWEST_PROTOCOL) }));
        let current = match &self.state {
            State::Asking(attempt, _) | State::Working(attempt, _) => attempt.member(site).map(|_| attempt.number),
            _ => None,
        };
        if open_attempt != 0 && Some(open_attempt) != current {
            // An attempt past the newest known was made after the backup that this store came from.
            let unspent = open_attempt <= run.progress.attempt && !run.progress.spends.contains_key(&open_attempt);
            run.send(site, open_attempt, instruction::Kind::Closed(Closed { unspent }));
        }
        match &self.state {
            State::Asking(attempt, stage) => {
                if let Some(member) = attempt.awaited_member(site) {
                    run.tell(site, attempt.number, stage.instruction(run, attempt, member));
                }
            }
            State::Ended(ending) => run.tell(site, 0, transitions::farewell(ending)),
            State::Gathering(_) | State::Working(..) => {}
        }
    }

    fn hear(&mut self, site: &str, reply: Reply) {
        let State::Asking(attempt, stage) = &mut self.state else { return };
        let is_current = reply.run == self.run.settings.run && reply.attempt == attempt.number;
        let bytes = reply.encoded_len() as u64;
        let (Some(member), Some(kind)) = (attempt.awaited_member(site).filter(|_| is_current), reply.kind) else {
            return tracing::debug!(site, attempt = reply.attempt, "ignored a reply that is not awaited");
        };
        let heard = match kind {
            reply::Kind::Decline(decline) => Err(decline.reason.into()),
            kind => stage.receive(&self.run, attempt, member, kind),
        };
        match heard {
            Ok(Heard::SomethingElse) => return,
            Ok(Heard::Answer) => attempt.roll.mark_answered(member),
            Err(reason) => {
                attempt.roll.awaited.remove(&member);
                self.run.note_decline(site, &reason.to_string());
            }
        }
        self.run.effort.up_bytes += bytes;
    }

    /// The member that may fetch the lesson and upload, and the length of an upload.
    fn learner(&self, site: &str, transfer: &Transfer) -> Result<(Member, u64), Refusal> {
        if transfer.run != self.run.settings.run {
            return Err(Refusal::OtherRun);
        }
        let (attempt, learning) = match &self.state {
            State::Asking(attempt, stage) => (attempt, stage.as_learning()),
            State::Working(attempt, _) => (attempt, None),
            State::Gathering(_) | State::Ended(_) => return Err(Refusal::NotAwaited),
        };
        let is_current = transfer.attempt == attempt.number && transfer.round == self.run.progress.round + 1;
        match (attempt.member(site).filter(|_| is_current), learning) {
            (Some(member), Some(learning)) if attempt.roll.awaited.contains(&member) => {
                Ok((member, learning.upload_bytes()))
            }
            (Some(member), Some(_)) if attempt.roll.answered.contains(&member) => Err(Refusal::Repeated),
            (Some(member), None) if attempt.survivors.contains(&member) => Err(Refusal::Repeated),
            _ => Err(Refusal::NotAwaited),
        }
    }

    fn take_upload(&mut self, site: &str, transfer: &Transfer, payload: &[u8]) -> Result<(), Refusal> {
        let (member, expected) = self.learner(site, transfer)?;
        let State::Asking(attempt, stage) = &mut self.state else { return Err(Refusal::NotAwaited) };
        let taken = if payload.len() as u64 != expected {
            Err(Refusal::Length { expected, found: payload.len() as u64 })
        } else if !transfer.names(payload) {
            Err(Refusal::Hash)
        } else {
            stage.as_learning_mut().and_then(|learning| learning.add(member, payload).ok()).ok_or(Refusal::NotAwaited)
        };
        attempt.roll.awaited.remove(&member);
        match &taken {
            Ok(()) => attempt.roll.mark_answered(member),
            Err(refusal) => self.run.note_decline(site, &refusal.to_string()),
        }
        self.run.effort.up_bytes += payload.len() as u64;
        self.run.effort.down_bytes += attempt.plan.lesson.as_ref().map_or(0, |lesson| lesson.length);
        taken
    }
}

fn refuse_check_in(offer: CheckIn, site_run: &str, run: &str) -> Option<String> {
    let CheckIn { oldest_protocol: oldest, newest_protocol: newest } = offer;
    if oldest.max(OLDEST_PROTOCOL) > newest.min(NEWEST_PROTOCOL) {
        let older = if newest < OLDEST_PROTOCOL { "client" } else { "coordinator" };
        return Some(format!(
            "the client speaks protocol versions {oldest} to {newest} and the coordinator \
             {OLDEST_PROTOCOL} to {NEWEST_PROTOCOL}: upgrade the {older}"
        ));
    }
    (!site_run.is_empty() && site_run != run)
        .then(|| format!("the client belongs to another run than this coordinator's, {run}: restart the client"))
}
