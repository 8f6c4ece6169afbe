//! One round of a real engine, teacher and participants in memory, with a hand on every message.

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use capmatch_client::participant::{self, Holdings, Participant};
use capmatch_client::site::{Ledger, Policy};
use capmatch_client::student;
use capmatch_coordinator::engine::{Action, Engine, Phase, Progress, Record, RoundReport, Settings};
use capmatch_coordinator::teacher::{Teacher, private_recipe};
use capmatch_learn::Device;
use capmatch_learn::federated::{Contribution, Exchange, Recipe};
use capmatch_proto::v1::{Instruction, Reply, Transfer};
use capmatch_signals::{Labelled, Unlabelled, Wearer, WindowFormat, Windows};
use prost::Message as _;

pub struct Round {
    engine: Engine,
    teacher: Teacher,
    sites: Vec<Participant>,
    /// What every site sends.
    contribution: &'static Contribution,
    /// Whether the round goes on past the unmasked sum.
    pub teaches: bool,
    in_flight: VecDeque<Message>,
    now: Duration,
    outcome: Outcome,
}

/// To or from the site with this number.
#[derive(Clone, Debug, PartialEq)]
pub enum Message {
    Down(usize, Instruction),
    Up(usize, Reply),
    Upload(usize, Transfer, Bytes),
}

#[derive(Default)]
pub struct Outcome {
    pub report: Option<RoundReport>,
    /// The masked sum, as it was stored.
    pub pending: Option<Vec<u8>>,
}

pub fn settings() -> Settings {
    Settings { rounds: 1, expected_clients: Some(SITES), ..Settings::new("run", 7, TEACHER.recipe()) }
}

impl Round {
    pub fn new(settings: Settings, progress: Progress) -> Self {
        static CONTRIBUTIONS: [OnceLock<Contribution>; 2] = [OnceLock::new(), OnceLock::new()];
        let features = Recipe { exchange: Exchange::Features, ..TEACHER.recipe().clone() };
        let recipe = settings.budget.map_or(features.clone(), |budget| private_recipe(&features, budget, SITES));
        let teacher = TEACHER.clone().with_recipe(&Recipe { teacher_steps: 0, ..recipe });
        let policy = Arc::new(Policy { require_secure_sum: settings.secure_sum, ..Policy::default() });
        let site = |site| Participant::new(&name(site), &[site as u8; 32], policy.clone(), Ledger::default());
        let contribute = || student::contribute(&teacher.lesson(), &*SITE_WEARERS, 0).unwrap();
        Self {
            contribution: CONTRIBUTIONS[usize::from(settings.budget.is_some())].get_or_init(contribute),
            teaches: true,
            engine: Engine::new(settings, progress, Duration::ZERO).unwrap(),
            teacher,
            sites: (0..SITES).map(site).collect(),
            in_flight: VecDeque::new(),
            now: Duration::ZERO,
            outcome: Outcome::default(),
        }
    }

    /// Until the round is committed or nothing is left to wait for. `carry` may change a message, or lose it.
    pub fn play(mut self, mut carry: impl FnMut(Message) -> Option<Message>) -> Outcome {
        for site in 0..SITES {
            self.engine.handle_connected(self.now, &name(site), self.sites[site].identity());
            self.sites[site].handle_connected();
            self.hear(site);
        }
        for _ in 0..MOST_STEPS {
            self.hear_engine();
            match (self.in_flight.pop_front(), self.engine.poll_timeout()) {
                _ if self.outcome.report.is_some() => break,
                (Some(message), _) => carry(message).into_iter().for_each(|message| self.deliver(message)),
                (None, Some(due)) => {
                    self.now = self.now.max(due);
                    self.engine.handle_timeout(self.now);
                }
                (None, None) => break,
            }
        }
        self.outcome
    }

    fn deliver(&mut self, message: Message) {
        match message {
            Message::Down(site, instruction) => {
                self.sites[site].handle_instruction(instruction);
                self.hear(site);
            }
            Message::Up(site, reply) => self.engine.handle_reply(self.now, &name(site), reply),
            Message::Upload(site, transfer, payload) => {
                let _ = self.engine.handle_upload(self.now, &name(site), &transfer, &payload);
            }
        }
    }

    fn hear_engine(&mut self) {
        while let Some(action) = self.engine.poll_action() {
            match action {
                Action::Send { site, instruction } => {
                    self.in_flight.push_back(Message::Down(site.parse().unwrap(), instruction))
                }
                Action::Run(_) if !self.teaches && self.engine.status().phase == Phase::Teaching => {}
                Action::Run(job) => self.engine.handle_done(self.now, job.run(&mut self.teacher)),
                Action::Store(Record::Pending { state, .. }) => self.outcome.pending = Some(state),
                Action::Committed(report) => self.outcome.report = Some(report),
                Action::Store(_) | Action::Ended(_) => {}
            }
        }
    }

    fn hear(&mut self, number: usize) {
        use participant::Action;
        let site = &mut self.sites[number];
        while let Some(action) = site.poll_action() {
            match action {
                Action::Send(reply) => self.in_flight.push_back(Message::Up(number, reply)),
                Action::Survey(_) => site.handle_holdings(Ok(Holdings { wearers: 1, windows: 100 })),
                Action::Run(job) => site.handle_done(job.submit(self.contribution)),
                Action::Upload { transfer, payload } => {
                    self.in_flight.push_back(Message::Upload(number, transfer, payload))
                }
                Action::Record(_) | Action::Ended(_) => {}
            }
        }
    }
}

impl Message {
    /// As on the wire. An upload gives the message that names it.
    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Self::Down(_, instruction) => instruction.encode_to_vec(),
            Self::Up(_, reply) => reply.encode_to_vec(),
            Self::Upload(_, transfer, _) => transfer.encode_to_vec(),
        }
    }
}

fn name(site: usize) -> String {
    site.to_string()
}

/// One channel that is now calm and now shaken, which keeps lessons and uploads small.
fn wearer(pace: f32) -> Wearer {
    let mut windows = Windows::new(WindowFormat { channels: vec!["sway".into()], rate_hz: 50.0, length: 32, hop: 16 });
    let labels: Vec<_> = (0..32).map(|window| Some(window / 8 % 2)).collect();
    for (window, label) in labels.iter().enumerate() {
        let swing = if *label == Some(0) { 0.05 } else { 1.0 };
        let values: Vec<_> = (0..32).map(|time| swing * (pace * (16 * window + time) as f32).sin()).collect();
        windows.push(&values, window > 0);
    }
    Wearer { name: pace.to_string(), windows, labels }
}

pub static TEACHER: LazyLock<Teacher> = LazyLock::new(|| {
    let labelled = Labelled::new(&["calm".into(), "shaken".into()], vec![wearer(0.3), wearer(0.34)]).unwrap();
    Teacher::warm_start(&labelled, &Recipe::quick(), 0, Device::Cpu).unwrap()
});
pub static SITE_WEARERS: LazyLock<[Unlabelled; 1]> = LazyLock::new(|| [wearer(0.32).without_labels()]);

/// The fewest of whom one may drop out.
const SITES: usize = 5;
const MOST_STEPS: usize = 1000;
