//! An engine and its participants joined in memory, on a clock that jumps to the next timer.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use capmatch_client::participant::{self, Holdings, Participant};
use capmatch_client::site::{Entry, Ledger, Policy};
use capmatch_learn::federated::{Contribution, Recipe};
use capmatch_proto::v1::{Instruction, Plan, Reply, Transfer, UploadTerms, WindowTerms};

use crate::engine::job::{Published, Taught, Teach};
use crate::engine::{Action, Ending, Engine, Failure, Job, Phase, Progress, Record, RoundReport, Settings};

pub struct World {
    pub now: Duration,
    pub engine: Engine,
    pub settings: Settings,
    pub teacher: Tally,
    pub sites: Vec<Site>,
    pub in_flight: VecDeque<Event>,
    pub disk: Progress,
    pub reports: Vec<RoundReport>,
    pub ending: Option<Result<Ending, Failure>>,
}

pub struct Site {
    pub participant: Participant,
    pub policy: Policy,
    pub online: bool,
    pub log: Vec<Entry>,
    pub ending: Option<Result<(), participant::Failure>>,
    /// Work that waits for the connection to return.
    held: Vec<Event>,
}

pub enum Event {
    Down(usize, Instruction),
    Up(usize, Reply),
    Learn(usize, participant::Job),
    Upload(usize, Transfer, Bytes),
    Work(Job),
}

/// Stands in for the teacher. Site `i` sends a one in place `i`, so a sum shows who was counted and how often.
#[derive(Default)]
pub struct Tally {
    pub is_private: bool,
    pub sums: Vec<Vec<f32>>,
    /// How many of `sums` belong to committed rounds.
    committed: usize,
}

pub fn name(site: usize) -> String {
    format!("site-{site:04}")
}

pub fn settings(rounds: u32, sites: usize) -> Settings {
    Settings { rounds, expected_clients: Some(sites), ..Settings::new("run", 7, &Recipe::default()) }
}

impl World {
    pub fn new(settings: Settings, sites: usize) -> Self {
        let policy = Policy { require_secure_sum: settings.secure_sum, ..Policy::default() };
        Self::with_policies(settings, vec![policy; sites])
    }

    pub fn with_policies(settings: Settings, policies: Vec<Policy>) -> Self {
        let mut world = Self {
            now: Duration::ZERO,
            engine: Engine::new(settings.clone(), Progress::default(), Duration::ZERO).unwrap(),
            teacher: Tally { is_private: settings.budget.is_some(), ..Tally::default() },
            settings,
            sites: Vec::new(),
            in_flight: VecDeque::new(),
            disk: Progress::default(),
            reports: Vec::new(),
            ending: None,
        };
        policies.into_iter().for_each(|policy| world.enrol(policy));
        world
    }

    pub fn enrol(&mut self, policy: Policy) {
        let site = self.sites.len();
        let participant = participant(site, &policy);
        self.sites.push(Site { participant, policy, online: false, log: Vec::new(), ending: None, held: Vec::new() });
        self.connect(site);
    }

    pub fn connect(&mut self, site: usize) {
        let Site { participant, online, held, .. } = &mut self.sites[site];
        *online = true;
        self.engine.handle_connected(self.now, &name(site), participant.identity());
        participant.handle_connected();
        let held = std::mem::take(held);
        self.collect_from(site);
        self.in_flight.extend(held);
    }

    /// The site falls silent, and the engine is not told.
    pub fn silence(&mut self, site: usize) {
        self.sites[site].online = false;
        self.in_flight.retain(|event| !matches!(event, Event::Down(other, _) | Event::Up(other, _) if *other == site));
    }

    pub fn disconnect(&mut self, site: usize) {
        self.silence(site);
        self.engine.handle_disconnected(self.now, &name(site));
    }

    pub fn restart_site(&mut self, site: usize) {
        self.disconnect(site);
        self.in_flight
            .retain(|event| !matches!(event, Event::Learn(other, _) | Event::Upload(other, ..) if *other == site));
        self.sites[site].held.clear();
        self.sites[site].participant = participant(site, &self.sites[site].policy);
        self.connect(site);
    }

    pub fn restart_engine(&mut self) {
        let online: Vec<usize> = (0..self.sites.len()).filter(|site| self.sites[*site].online).collect();
        self.in_flight.retain(|event| matches!(event, Event::Learn(..) | Event::Upload(..)));
        self.teacher.sums.truncate(self.teacher.committed);
        self.engine = Engine::new(self.settings.clone(), self.disk.clone(), self.now).unwrap();
        online.into_iter().for_each(|site| self.connect(site));
    }

    pub fn run_until(&mut self, reached: impl Fn(&Self) -> bool) {
        for _ in 0..MOST_STEPS {
            if reached(self) {
                return;
            }
            assert!(self.step(), "the run came to rest first: {:?}", self.engine.status());
        }
        panic!("the run goes on for ever: {:?}", self.engine.status());
    }

    pub fn run_to(&mut self, phase: Phase) {
        self.run_until(|world| world.engine.status().phase == phase);
    }

    /// Delivers all that is in flight without letting time pass.
    pub fn settle(&mut self) {
        self.collect();
        self.run_until(|world| world.in_flight.is_empty());
    }

    pub fn finish(&mut self) -> Result<Ending, Failure> {
        self.run_until(|world| world.ending.is_some() && world.in_flight.is_empty());
        self.ending.clone().unwrap()
    }

    /// Delivers one event, or else waits for the timer. False if there is neither.
    pub fn step(&mut self) -> bool {
        self.collect();
        match (self.in_flight.pop_front(), self.engine.poll_timeout()) {
            (Some(event), _) => self.deliver(event),
            (None, Some(due)) => {
                self.now = self.now.max(due);
                self.engine.handle_timeout(self.now);
            }
            (None, None) => return false,
        }
        self.collect();
        true
    }

    /// The sites in a round's sum, from 1, each of which was counted exactly once.
    pub fn counted(&self, round: usize) -> Vec<usize> {
        let sum = &self.teacher.sums[round - 1];
        assert!(sum.iter().all(|times| *times == 0.0 || *times == 1.0), "{sum:?}");
        (0..sum.len()).filter(|site| sum[*site] == 1.0).collect()
    }

    pub fn deliver(&mut self, event: Event) {
        match event {
            Event::Work(job) => self.engine.handle_done(self.now, job.run_with(&mut self.teacher)),
            Event::Up(site, reply) => self.engine.handle_reply(self.now, &name(site), reply),
            Event::Down(site, instruction) => {
                self.sites[site].participant.handle_instruction(instruction);
                self.collect_from(site);
            }
            Event::Learn(site, _) | Event::Upload(site, ..) if !self.sites[site].online => {
                self.sites[site].held.push(event)
            }
            Event::Learn(site, job) => {
                let mut statistics = vec![0.0; PLACES];
                statistics[site] = 1.0;
                let done = match self.engine.lesson(&name(site), job.lesson()) {
                    Ok(_) => job.submit(&Contribution { statistics, update: Vec::new() }),
                    Err(refusal) => job.give_up(refusal),
                };
                self.sites[site].participant.handle_done(done);
                self.collect_from(site);
            }
            Event::Upload(site, transfer, payload) => {
                let _ = self.engine.handle_upload(self.now, &name(site), &transfer, &payload);
            }
        }
    }

    pub fn collect(&mut self) {
        while let Some(action) = self.engine.poll_action() {
            match action {
                Action::Send { site, instruction } => {
                    let site: usize = site["site-".len()..].parse().unwrap();
                    if self.sites[site].online {
                        self.in_flight.push_back(Event::Down(site, instruction));
                    }
                }
                Action::Run(job) => self.in_flight.push_back(Event::Work(job)),
                Action::Store(record) => self.keep(record),
                Action::Committed(report) => self.reports.push(report),
                Action::Ended(ending) => self.ending = Some(ending),
            }
        }
    }

    pub fn collect_from(&mut self, index: usize) {
        use participant::Action;
        let site = &mut self.sites[index];
        while let Some(action) = site.participant.poll_action() {
            match action {
                Action::Send(reply) => self.in_flight.extend(site.online.then_some(Event::Up(index, reply))),
                Action::Survey(_) => site.participant.handle_holdings(Ok(Holdings { wearers: 1, windows: 100 })),
                Action::Run(job) => self.in_flight.push_back(Event::Learn(index, job)),
                Action::Upload { transfer, payload } => {
                    self.in_flight.push_back(Event::Upload(index, transfer, payload))
                }
                Action::Record(entry) => site.log.push(entry),
                Action::Ended(ending) => site.ending = Some(ending),
            }
        }
    }

    fn keep(&mut self, record: Record) {
        let disk = &mut self.disk;
        match record {
            Record::Begun { attempt } => disk.attempt = attempt,
            Record::Grouped(groups) => disk.groups.extend(groups),
            Record::Pending { attempt, spend, state } => {
                disk.spends.extend(spend.map(|spend| (attempt, spend)));
                disk.pending = Some(state);
            }
            Record::Abandoned => disk.pending = None,
            Record::Round { report, .. } => {
                assert_eq!(report.round, disk.round + 1);
                (disk.round, disk.pending) = (report.round, None);
                self.teacher.committed = self.teacher.sums.len();
            }
        }
    }
}

impl Teach for Tally {
    fn publish(&self) -> Result<Box<Published>, String> {
        let plan = Plan {
            lesson: Some(Transfer::default().naming(b"lesson")),
            exchange: if self.is_private { "private" } else { "features" }.into(),
            windows: Some(WindowTerms {
                channels: ["acc_x", "acc_y", "acc_z"].map(String::from).into(),
                rate_hz: 50.0,
                length: 128,
                hop: 64,
            }),
            upload: Some(UploadTerms { statistics: PLACES as u32, statistics_bound: 1.0, ..UploadTerms::default() }),
            ..Plan::default()
        };
        Ok(Box::new(Published { lesson: Bytes::from_static(b"lesson"), plan }))
    }

    fn teach(&mut self, sum: Result<Contribution, String>, _: usize) -> Result<Taught, String> {
        self.sums.push(sum.as_ref().map_or(Vec::new(), |sum| sum.statistics.clone()));
        Ok(Taught { verdict: sum.map(|_| BTreeMap::new()), teacher: Vec::new(), model: Vec::new() })
    }
}

pub fn participant(site: usize, policy: &Policy) -> Participant {
    let mut key = [1; 32];
    key[..8].copy_from_slice(&(site as u64).to_le_bytes());
    Participant::new(&name(site), &key, Arc::new(policy.clone()), Ledger::default())
}

/// The most sites in a world.
const PLACES: usize = 128;
const MOST_STEPS: usize = 1_000_000;
