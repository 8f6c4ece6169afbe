//! The engine and real participants together, on a simulated clock.

mod bad_messages;
mod budgets;
mod deadlines;
mod nonsense;
mod policies;
mod restarts;
mod world;

use capmatch_proto::v1::Welcome;

use super::*;
use world::{Event, World, name, settings};

const ASKING: [Phase; 5] = [Phase::Inviting, Phase::Sharing, Phase::Learning, Phase::Confirming, Phase::Unmasking];

#[test]
fn every_site_is_counted_once_a_round_masked_or_not() {
    for secure_sum in [true, false] {
        let mut world = World::new(Settings { secure_sum, ..settings(2, 4) }, 4);
        assert_eq!(world.finish(), Ok(Ending::Finished));
        assert_eq!([world.counted(1), world.counted(2)], [[0, 1, 2, 3]; 2]);
        assert_eq!(world.now, Duration::ZERO, "nobody was waited for");
        assert!(world.sites.iter().all(|site| site.ending == Some(Ok(()))));
        assert_eq!(world.engine.status().phase, Phase::Finished);
    }
}

#[test]
fn only_unmasked_uploads_show_their_contents() {
    for secure_sum in [true, false] {
        let mut world = World::new(Settings { secure_sum, ..settings(1, 3) }, 3);
        world.run_until(|world| matches!(world.in_flight.front(), Some(Event::Upload(..))));
        let Some(Event::Upload(_, _, payload)) = world.in_flight.front() else { unreachable!() };
        let zeros = payload.iter().filter(|byte| **byte == 0).count();
        assert_eq!(zeros < payload.len() / 2, secure_sum);
    }
}

#[test]
fn a_large_cohort_is_summed_on_a_sparse_graph_despite_drop_outs() {
    let mut world = World::new(settings(1, 70), 70);
    world.run_to(Phase::Learning);
    (0..5).for_each(|site| world.silence(site));
    world.finish().unwrap();
    assert_eq!(world.counted(1), Vec::from_iter(5..70));
}

#[test]
fn cohorts_follow_the_seed_and_not_the_order_of_arrival() {
    let cohorts = |seed, reversed| {
        let mut world = World::new(Settings { seed, cohort: Some(3), secure_sum: false, ..settings(3, 12) }, 12);
        if reversed {
            world.in_flight.make_contiguous().reverse();
        }
        world.finish().unwrap();
        [1, 2, 3].map(|round| world.counted(round))
    };
    let first = cohorts(1, false);
    assert!(first.iter().all(|cohort| cohort.len() == 3) && first[0] != first[1]);
    assert_eq!(cohorts(1, true), first);
    assert_ne!(cohorts(2, false), first);
}

#[test]
fn a_site_joins_mid_run_and_a_late_one_hears_of_the_end() {
    let mut world = World::new(settings(2, 3), 3);
    world.run_to(Phase::Learning);
    world.enrol(Default::default());
    world.finish().unwrap();
    assert_eq!((world.counted(1).len(), world.counted(2).len()), (3, 4));
    world.enrol(Default::default());
    world.settle();
    assert_eq!(world.sites[4].ending, Some(Ok(())));
}

#[test]
fn a_revoked_site_is_neither_awaited_nor_invited() {
    let mut world = World::new(settings(2, 5), 5);
    world.run_to(Phase::Sharing);
    world.engine.handle_revoked(world.now, &name(2));
    world.finish().unwrap();
    assert_eq!([world.counted(1), world.counted(2)], [[0, 1, 3, 4]; 2]);
    assert_eq!(world.now, Duration::ZERO);
}

#[test]
fn protocol_versions_are_negotiated_and_a_refusal_names_both() {
    let answer_to = |oldest_protocol, newest_protocol| {
        let mut world = World::new(settings(1, 3), 1);
        let kind = Some(reply::Kind::CheckIn(CheckIn { oldest_protocol, newest_protocol }));
        world.in_flight[0] = Event::Up(0, Reply { kind, ..Reply::default() });
        world.run_until(|world| matches!(world.in_flight.front(), Some(Event::Down(..))));
        let Some(Event::Down(_, instruction)) = world.in_flight.front() else { unreachable!() };
        let kind = instruction.kind.clone().unwrap();
        world.settle();
        (kind, world.sites[0].ending.clone())
    };
    assert_eq!(answer_to(1, 9), (instruction::Kind::Welcome(Welcome { protocol: NEWEST_PROTOCOL }), None));
    let refusal = answer_to(8, 9).1.unwrap().unwrap_err().to_string();
    assert!(refusal.contains("8 to 9") && refusal.contains("1 to 1: upgrade the coordinator"), "{refusal}");
}

#[test]
fn impossible_settings_are_refused_by_name() {
    let good = settings(1, 3);
    let refusals = [
        (Settings { min_clients: 1, ..good.clone() }, "min_clients"),
        (Settings { cohort: Some(2), ..good.clone() }, "cohort"),
        (Settings { cohort: Some(usize::MAX), ..good.clone() }, "cohort"),
        (Settings { group_size: Some(0), ..good.clone() }, "group_size"),
        (Settings { group_size: Some(2), secure_sum: false, ..good.clone() }, "group_size"),
        (Settings { budget: Budget::new(1.0, 1e-5).ok(), secure_sum: false, ..good.clone() }, "budget"),
        (Settings { deadlines: Deadlines { learn: Duration::ZERO, ..good.deadlines }, ..good.clone() }, "learn"),
    ];
    for (settings, named) in refusals {
        assert!(settings.check().unwrap_err().to_string().contains(named), "{named}");
    }
    Settings { min_clients: 1, secure_sum: false, ..good }.check().unwrap();
}
