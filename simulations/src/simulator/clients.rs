//! The simulated clients: a participant each, and windows only for those at work.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use capmatch_client::participant::{Action, Done, Job, Participant};
use capmatch_client::site::{Holdings, Ledger};
use capmatch_methods::{Recipe, Student};
use capmatch_proto::v1::{Instruction, Transfer};
use capmatch_signals::seeded;
use rand::RngExt;
use rayon::prelude::*;

use super::conditions::{ABSENCE, LATENCY, Weather};
use super::{ClientEvent, Event, World};
use crate::Experiment;

pub(super) struct Clients<'a> {
    experiment: &'a Experiment,
    weather: Weather<'a>,
    /// A paper's method, in place of the deployed student.
    rival: Option<Student>,
    all: Vec<Client>,
    by_name: HashMap<&'a str, usize>,
    /// Jobs that have not been run, by client.
    waiting: BTreeMap<usize, (Job, Bytes)>,
    /// Jobs that were run early, to keep the threads busy.
    done: HashMap<usize, Done>,
    /// All uploads for one lesson are equally long.
    upload_length: Option<(Transfer, usize)>,
}

struct Client {
    participant: Participant,
    online: bool,
    /// Counts comings and goings.
    connection: u64,
    /// Counts draws of whether it is online.
    occasions: u64,
    lessons: u64,
    /// Its latest lesson, and when it will have learned it.
    learning: Option<(Transfer, Duration)>,
    holdings: Option<Holdings>,
}

impl<'a> Clients<'a> {
    pub fn new(experiment: &'a Experiment, weather: Weather<'a>) -> Self {
        let policy = Arc::new(experiment.policy());
        let names = || (0..experiment.clients.len()).map(|client| experiment.clients.name(client));
        let client = |name: &str| {
            let mut rng = seeded(experiment.seed, &format!("simulated site {name}"));
            let participant = Participant::new(name, &rng.random(), policy.clone(), Ledger::default());
            let participant = participant.with_seeded_noise(rng.random());
            Client {
                participant,
                online: false,
                connection: 0,
                occasions: 0,
                lessons: 0,
                learning: None,
                holdings: None,
            }
        };
        Self {
            experiment,
            weather,
            rival: experiment.published.as_ref().and_then(Recipe::student),
            all: names().map(client).collect(),
            by_name: names().zip(0..).collect(),
            waiting: BTreeMap::new(),
            done: HashMap::new(),
            upload_length: None,
        }
    }

    /// Draws afresh who is online.
    pub(crate) fn come_and_go(&mut self, world: &mut World) {
        (0..self.all.len()).for_each(|client| self.draw_presence(world, client));
    }

    pub fn send(&mut self, world: &mut World, site: &str, instruction: Instruction) {
        let client = self.by_name[site];
        if self.all[client].online {
            self.schedule(world, LATENCY, client, ClientEvent::Instruction(Box::new(instruction)));
        }
    }

    pub fn handle(&mut self, world: &mut World, client: usize, connection: u64, event: ClientEvent) {
        if self.all[client].connection != connection {
            return;
        }
        let (now, name) = (world.clock.now(), self.name(client));
        match event {
            ClientEvent::Instruction(instruction) => self.all[client].participant.handle_instruction(*instruction),
            ClientEvent::Reply(reply) => world.engine.handle_reply(now, name, *reply),
            // An upload that comes too late is refused, as in a deployment.
            ClientEvent::Upload(transfer, payload) => _ = world.engine.handle_upload(now, name, &transfer, &payload),
            ClientEvent::Learned(lesson) if lesson == self.all[client].lessons => self.finish_learning(world, client),
            ClientEvent::Learned(_) => {}
            ClientEvent::Vanishes => self.leave(world, client),
            ClientEvent::MayReturn => self.draw_presence(world, client),
        }
        self.act(world, client);
    }

    fn act(&mut self, world: &mut World, client: usize) {
        while let Some(action) = self.all[client].participant.poll_action() {
            match action {
                Action::Send(reply) if self.all[client].online => {
                    self.schedule(world, LATENCY, client, ClientEvent::Reply(Box::new(reply)));
                }
                Action::Survey(_) => {
                    let holdings = self.holdings(client);
                    self.all[client].participant.handle_holdings(Ok(holdings));
                }
                Action::Run(job) => self.start_learning(world, client, job),
                Action::Upload { transfer, payload } => {
                    let (lesson, learned) = self.all[client].learning.take().expect("an upload follows a lesson");
                    self.upload_length = Some((lesson, payload.len()));
                    let delay = (learned + self.weather.upload_time(payload.len())).saturating_sub(world.clock.now());
                    if delay.is_zero() {
                        _ = world.engine.handle_upload(world.clock.now(), self.name(client), &transfer, &payload);
                    } else {
                        self.schedule(world, delay, client, ClientEvent::Upload(transfer, payload));
                    }
                }
                Action::Send(_) | Action::Record(_) | Action::Ended(_) => {}
            }
        }
    }

    fn start_learning(&mut self, world: &mut World, client: usize, job: Job) {
        let name = self.name(client);
        let lesson = match world.engine.lesson(name, job.lesson()) {
            Ok(lesson) => lesson,
            Err(refusal) => return self.all[client].participant.handle_done(job.give_up(refusal)),
        };
        let windows = self.holdings(client).windows;
        let delay = self.weather.download_time(lesson.len())
            + self.weather.learning_time(name, windows, &self.experiment.recipe);
        self.forget_work(client);
        self.all[client].lessons += 1;
        let number = self.all[client].lessons;
        if self.weather.drops_out(name, number) {
            self.schedule(world, delay / 2, client, ClientEvent::Vanishes);
        } else {
            self.all[client].learning = Some((job.lesson().clone(), world.clock.now() + delay));
            self.schedule(world, delay, client, ClientEvent::Learned(number));
        }
        self.waiting.insert(client, (job, lesson));
    }

    fn finish_learning(&mut self, world: &mut World, client: usize) {
        let Client { participant, learning, lessons, .. } = &self.all[client];
        let Some((lesson, learned)) = learning.as_ref().filter(|(lesson, _)| participant.wants(lesson)) else {
            return self.forget_work(client);
        };
        // The job is put off until its upload would have arrived, so that uploads in flight take no memory.
        if let Some((_, length)) = self.upload_length.as_ref().filter(|(known, _)| known == lesson) {
            let delay = (*learned + self.weather.upload_time(*length)).saturating_sub(world.clock.now());
            if !delay.is_zero() {
                return self.schedule(world, delay, client, ClientEvent::Learned(*lessons));
            }
        }
        if self.waiting.contains_key(&client) {
            self.run_jobs(client, world.engine.poll_timeout().unwrap_or(Duration::MAX));
        }
        if let Some(done) = self.done.remove(&client) {
            self.all[client].participant.handle_done(done);
        }
    }

    /// Runs this client's job, and beside it those due next. A job's result does not depend on when it is run.
    fn run_jobs(&mut self, first: usize, deadline: Duration) {
        let due = |client: usize| self.all[client].learning.as_ref().map_or(Duration::MAX, |(_, learned)| *learned);
        let mut batch: Vec<usize> =
            self.waiting.keys().copied().filter(|&client| client == first || due(client) <= deadline).collect();
        batch.sort_by_key(|&client| (client != first, due(client)));
        batch.truncate(JOBS_PER_THREAD * rayon::current_num_threads());
        let jobs: Vec<_> = batch.into_iter().filter_map(|client| self.waiting.remove_entry(&client)).collect();
        let (Experiment { clients, seed, .. }, rival) = (self.experiment, &self.rival);
        let run = |(client, (job, lesson)): (usize, (Job, Bytes))| {
            let wearers = clients.wearers(client);
            let answer = |rival: &Student| rival.contribute(&lesson, &wearers, *seed, clients.name(client));
            let done = match rival.as_ref().map(answer) {
                None => job.run(&lesson, &wearers),
                Some(Ok(contribution)) => job.submit(&contribution),
                Some(Err(why)) => job.give_up(why),
            };
            (client, done)
        };
        self.done.par_extend(jobs.into_par_iter().with_max_len(1).map(run));
    }

    fn draw_presence(&mut self, world: &mut World, client: usize) {
        let name = self.name(client);
        let state = &mut self.all[client];
        state.occasions += 1;
        if !self.weather.is_online(name, state.occasions) {
            self.leave(world, client);
        } else if !state.online {
            (state.online, state.connection) = (true, state.connection + 1);
            world.engine.handle_connected(world.clock.now(), name, state.participant.identity());
            state.participant.handle_connected();
            self.act(world, client);
        }
    }

    fn leave(&mut self, world: &mut World, client: usize) {
        if std::mem::take(&mut self.all[client].online) {
            world.engine.handle_disconnected(world.clock.now(), self.name(client));
        }
        self.all[client].connection += 1;
        if let Some((job, _)) = self.waiting.remove(&client) {
            self.all[client].participant.handle_done(job.give_up("the client went away"));
            self.act(world, client);
        }
        self.forget_work(client);
        self.schedule(world, ABSENCE, client, ClientEvent::MayReturn);
    }

    fn forget_work(&mut self, client: usize) {
        self.all[client].learning = None;
        self.waiting.remove(&client);
        self.done.remove(&client);
    }

    fn holdings(&mut self, client: usize) -> Holdings {
        *self.all[client].holdings.get_or_insert_with(|| Holdings::of(&self.experiment.clients.wearers(client)))
    }

    fn schedule(&self, world: &mut World, delay: Duration, client: usize, event: ClientEvent) {
        world.clock.after(delay, Event::Client { client, connection: self.all[client].connection, event });
    }

    fn name(&self, client: usize) -> &'a str {
        self.experiment.clients.name(client)
    }
}

/// Enough that threads seldom wait for a batch's last job.
const JOBS_PER_THREAD: usize = 12;
