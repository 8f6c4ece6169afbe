//! Drives the deployed engine and participants in one process, on a virtual clock.

mod clients;
mod clock;
mod conditions;

use std::time::Duration;

use bytes::Bytes;
use capmatch_coordinator::engine::{self, Action, Engine, Progress};
use capmatch_coordinator::teacher::Teacher;
use capmatch_proto::v1::{Instruction, Reply, Transfer};

use self::clients::Clients;
use self::clock::Clock;
use self::conditions::{COORDINATOR_TIME, Weather};
use crate::history::Learned;
use crate::{Error, Experiment, History};

pub(crate) fn simulate(
    experiment: &Experiment,
    mut teacher: Teacher,
    mut history: History,
    observe: &dyn Fn(&History),
) -> Result<Learned, Error> {
    let mut world =
        World { engine: Engine::new(experiment.plan(), Progress::default(), Duration::ZERO)?, clock: Clock::new() };
    let mut clients =
        Clients::new(experiment, Weather { conditions: &experiment.settings.conditions, seed: experiment.seed });
    let mut epsilon_spent = None;
    clients.come_and_go(&mut world);
    loop {
        while let Some(action) = world.engine.poll_action() {
            match action {
                Action::Send { site, instruction } => clients.send(&mut world, &site, instruction),
                Action::Run(job) => {
                    world.clock.after(COORDINATOR_TIME, Event::Taught(Box::new(job.run(&mut teacher))));
                    // Nothing is asked of clients while the coordinator works, so this is the time between rounds.
                    clients.come_and_go(&mut world);
                }
                Action::Store(_) => {}
                Action::Committed(report) => {
                    epsilon_spent = report.epsilon;
                    history.record(experiment, teacher.model(), (&report).into());
                    observe(&history);
                }
                Action::Ended(Ok(_)) => return Ok(Learned { model: teacher.model().clone(), history, epsilon_spent }),
                Action::Ended(Err(failure)) => return Err(Error::Stopped(failure)),
            }
        }
        let alarm = world.engine.poll_timeout();
        assert!(alarm.is_some() || !world.clock.is_idle(), "an engine without a deadline is waiting for its job");
        match world.clock.advance(alarm.unwrap_or(Duration::MAX)) {
            None => world.engine.handle_timeout(world.clock.now()),
            Some(Event::Taught(done)) => world.engine.handle_done(world.clock.now(), *done),
            Some(Event::Client { client, connection, event }) => clients.handle(&mut world, client, connection, event),
        }
    }
}

/// What clients act on.
struct World {
    engine: Engine,
    clock: Clock<Event>,
}

enum Event {
    Taught(Box<engine::Done>),
    /// Lost if the client has come or gone since, as `connection` tells.
    Client {
        client: usize,
        connection: u64,
        event: ClientEvent,
    },
}

enum ClientEvent {
    Instruction(Box<Instruction>),
    Reply(Box<Reply>),
    Upload(Transfer, Bytes),
    /// The work on the client's lesson of this number is due.
    Learned(u64),
    Vanishes,
    MayReturn,
}
