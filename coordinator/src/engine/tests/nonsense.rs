//! The real teacher and students, with one site that keeps to the protocol and sends nonsense.

use std::sync::LazyLock;

use capmatch_client::student;
use capmatch_learn::Device;
use capmatch_learn::federated::{Contribution, Layout, Lesson, Recipe};
use capmatch_signals::{Labelled, Unlabelled, seeded, synthetic};
use rand::RngExt;

use super::*;
use crate::teacher::Teacher;

static WARM: LazyLock<Teacher> = LazyLock::new(|| {
    let data = synthetic::data_set(2, 0);
    let labelled = Labelled::new(&data.classes, data.wearers).unwrap();
    Teacher::warm_start(&labelled, &Recipe { warm_steps: 40, ..Recipe::quick() }, 0, Device::Cpu).unwrap()
});

static HONEST: LazyLock<Contribution> = LazyLock::new(|| {
    let wearer = synthetic::wearer(2, 0);
    student::contribute(&WARM.lesson(), &[Unlabelled { name: wearer.name, windows: wearer.windows }], 0).unwrap()
});

/// One masked round in which the first of three sites alters its contribution. Returns why it was discarded.
fn round_with(alter: fn(&mut Contribution, Layout)) -> Option<String> {
    let mut world = World::new(settings(1, 3), 3);
    let mut teacher = WARM.clone();
    while world.ending.is_none() {
        match world.in_flight.pop_front() {
            Some(Event::Work(job)) => world.engine.handle_done(world.now, job.run(&mut teacher)),
            Some(Event::Learn(site, job)) => {
                let lesson = Lesson::from_bytes(&world.engine.lesson(&name(site), job.lesson()).unwrap()).unwrap();
                let mut contribution = HONEST.clone();
                if site == 0 {
                    alter(&mut contribution, lesson.layout());
                }
                world.sites[site].participant.handle_done(job.submit(&contribution));
                world.collect_from(site);
            }
            event => world.deliver(event.expect("nothing waits for a timer")),
        }
        world.collect();
    }
    let report = world.reports.pop().unwrap();
    assert_eq!((report.contributors, teacher.round()), (3, 1), "the round counts either way");
    assert_eq!(teacher.model().to_bytes() == WARM.model().to_bytes(), report.discarded.is_some());
    report.discarded
}

#[test]
fn well_formed_nonsense_is_discarded_and_the_model_kept() {
    assert_eq!(round_with(|_, _| ()), None);
    let nonsense: [fn(&mut Contribution, Layout); 3] = [
        |contribution, layout| contribution.statistics.fill(-layout.statistics_bound),
        |contribution, layout| {
            let mut rng = seeded(0, "nonsense");
            contribution.statistics.fill_with(|| rng.random_range(0.0..layout.statistics_bound));
        },
        // Its tally of students and losses is left true, so that only the moments can give it away.
        |contribution, layout| {
            let mut rng = seeded(1, "nonsense");
            contribution.statistics[4..].fill_with(|| rng.random_range(0.0..layout.statistics_bound));
        },
    ];
    for alter in nonsense {
        assert!(round_with(alter).is_some());
    }
}
