//! A site's side of the rounds: a state machine without I/O or timers, driven alike by the agent and the simulator.
//!
//! A driver reports events through `handle_*` and then drains [`Participant::poll_action`].

mod attempt;
mod job;
mod terms;

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use capmatch_proto::v1::{CheckIn, Decline, Instruction, Plan, Reply, Transfer, instruction, reply};
use capmatch_proto::{NEWEST_PROTOCOL, OLDEST_PROTOCOL};
use capmatch_signals::WindowFormat;
use ed25519_dalek::SigningKey;

pub use crate::site::Holdings;
use crate::site::{Entry, Ledger, Policy};
use attempt::Attempt;
pub use job::{Done, Job};

pub struct Participant {
    local: Local,
    attempt: Option<Box<Attempt>>,
    /// The newest attempt seen on this connection. An older plan is a stray.
    newest_attempt: u64,
}

/// To be carried out in order.
pub enum Action {
    /// May be dropped while offline: the coordinator asks again.
    Send(Reply),
    /// Asks for [`Participant::handle_holdings`], with the recordings cut in this format.
    Survey(WindowFormat),
    /// Heavy work, for [`Participant::handle_done`].
    Run(Job),
    /// To be retried until it is acknowledged or refused, for as long as [`Participant::wants`] it.
    Upload {
        transfer: Transfer,
        payload: Bytes,
    },
    /// Must be durable before any later action is carried out.
    Record(Entry),
    Ended(Result<(), Failure>),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("the coordinator ended the run: {0}")]
    Told(String),
    #[error(
        "the coordinator chose protocol version {0}, and this client speaks {OLDEST_PROTOCOL} to {NEWEST_PROTOCOL}"
    )]
    Protocol(u32),
}

impl Participant {
    /// `identity` is the seed of the Ed25519 key in the site's certificate.
    pub fn new(site: &str, identity: &[u8; 32], policy: Arc<Policy>, ledger: Ledger) -> Self {
        let local = Local {
            site: site.into(),
            identity: SigningKey::from_bytes(identity),
            policy,
            ledger,
            noise_seed: None,
            run: String::new(),
            actions: VecDeque::new(),
        };
        Self { local, attempt: None, newest_attempt: 0 }
    }

    /// Makes the privacy noise repeatable, and so worthless as protection. For simulations only.
    pub fn with_seeded_noise(mut self, seed: u64) -> Self {
        self.local.noise_seed = Some(seed);
        self
    }

    /// The site's public key.
    pub fn identity(&self) -> [u8; 32] {
        self.local.identity.verifying_key().to_bytes()
    }

    /// Checks in. To be called on every new connection.
    pub fn handle_connected(&mut self) {
        let offer = CheckIn { oldest_protocol: OLDEST_PROTOCOL, newest_protocol: NEWEST_PROTOCOL };
        self.newest_attempt = 0;
        self.local.send(self.attempt.as_ref().map_or(0, |attempt| attempt.number()), reply::Kind::CheckIn(offer));
    }

    pub fn handle_instruction(&mut self, instruction: Instruction) {
        let Instruction { run, attempt: number, kind: Some(kind) } = instruction else { return };
        match kind {
            instruction::Kind::End(end)
                if run == self.local.run || self.local.run.is_empty() || end.failure.is_some() =>
            {
                self.end(end.failure.map(|failure| Failure::Told(failure.replace(char::is_control, " "))));
            }
            instruction::Kind::Welcome(welcome) if !(OLDEST_PROTOCOL..=NEWEST_PROTOCOL).contains(&welcome.protocol) => {
                self.end(Some(Failure::Protocol(welcome.protocol)));
            }
            instruction::Kind::Welcome(_) if self.local.run.is_empty() => self.local.run = run,
            _ if run != self.local.run || run.is_empty() => tracing::debug!("ignored an instruction for another run"),
            instruction::Kind::Welcome(_) | instruction::Kind::End(_) => {}
            instruction::Kind::Plan(plan) => self.consider(number, plan),
            instruction::Kind::Closed(closed) => {
                if let Some(attempt) = self.attempt.take_if(|attempt| attempt.number() == number) {
                    attempt.close(&mut self.local, closed.unspent);
                }
            }
            kind => match self.attempt.as_mut().filter(|attempt| attempt.number() == number) {
                Some(attempt) => attempt.obey(&mut self.local, kind),
                None => {
                    let reason = "the site was restarted, and has lost its keys for this attempt".into();
                    self.local.send(number, reply::Kind::Decline(Decline { reason }));
                }
            },
        }
    }

    /// Answers [`Action::Survey`]. The text of an error stays in the site's own log.
    pub fn handle_holdings(&mut self, holdings: Result<Holdings, String>) {
        if let Some(attempt) = &mut self.attempt {
            attempt.decide(&mut self.local, holdings);
        }
    }

    pub fn handle_done(&mut self, done: Done) {
        if let Some(attempt) = &mut self.attempt {
            attempt.deliver(&mut self.local, done);
        }
    }

    /// Whether a lesson or an upload still belongs to an attempt that needs it.
    pub fn wants(&self, transfer: &Transfer) -> bool {
        self.attempt.as_ref().is_some_and(|attempt| attempt.wants(transfer))
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        let action = self.local.actions.pop_front();
        if action.is_none() {
            // A simulation holds thousands of idle participants.
            self.local.actions.shrink_to_fit();
        }
        action
    }

    fn consider(&mut self, number: u64, plan: Plan) {
        match &self.attempt {
            Some(attempt) if attempt.has_plan(&plan) => attempt.repeat_decision(&mut self.local),
            _ if number <= self.newest_attempt => return,
            _ => self.attempt = Attempt::begin(&mut self.local, number, plan).map(Box::new),
        }
        self.newest_attempt = number;
    }

    fn end(&mut self, failure: Option<Failure>) {
        self.attempt = None;
        let entry = Entry::Ended { run: self.local.run.clone(), failure: failure.as_ref().map(Failure::to_string) };
        self.local.record(entry);
        self.local.actions.push_back(Action::Ended(failure.map_or(Ok(()), Err)));
    }
}

/// The state that outlives an attempt.
struct Local {
    site: String,
    identity: SigningKey,
    policy: Arc<Policy>,
    ledger: Ledger,
    noise_seed: Option<u64>,
    /// Empty until the first welcome, and never changed after it.
    run: String,
    actions: VecDeque<Action>,
}

impl Local {
    fn send(&mut self, attempt: u64, kind: reply::Kind) {
        self.actions.push_back(Action::Send(Reply { run: self.run.clone(), attempt, kind: Some(kind) }));
    }

    fn record(&mut self, entry: Entry) {
        self.ledger.apply(&entry);
        self.actions.push_back(Action::Record(entry));
    }
}

/// Why a site leaves an attempt.
struct Withdrawal {
    /// For the coordinator.
    reason: String,
    /// For the site's log alone, as it may name files or describe recordings.
    detail: Option<String>,
}

impl Withdrawal {
    fn new(reason: &str) -> Self {
        Self { reason: reason.into(), detail: None }
    }

    fn private(reason: &str, detail: impl ToString) -> Self {
        Self { reason: reason.into(), detail: Some(detail.to_string()) }
    }
}

impl<E: std::error::Error> From<E> for Withdrawal {
    fn from(error: E) -> Self {
        Self::new(&error.to_string())
    }
}
