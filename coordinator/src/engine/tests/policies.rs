use capmatch_client::site::{Entry, Policy};
use capmatch_learn::federated::Exchange;
use capmatch_link::hexadecimal;

use super::*;

fn with_one_strict_site(settings: Settings, strict: Policy, sites: usize) -> World {
    let mut policies = vec![Policy { require_secure_sum: false, ..Policy::default() }; sites];
    policies[0] = strict;
    World::with_policies(settings, policies)
}

fn key(site: usize) -> String {
    hexadecimal(&world::participant(site, &Policy::default()).identity())
}

#[test]
fn a_plan_that_breaks_a_policy_is_declined_with_the_reason_and_nothing_is_sent() {
    let default = Policy::default;
    let cases = [
        (true, Policy { min_windows: 101, ..default() }, "min_windows"),
        (true, Policy { min_cohort: 6, ..default() }, "min_cohort"),
        (true, Policy { exchanges: Some(vec![Exchange::Weights]), ..default() }, "features exchange"),
        (false, default(), "secure sum"),
        (true, Policy { min_group: 2, ..default() }, "min_group"),
        (true, Policy { pinned_peers: (1..4).map(key).collect(), ..default() }, "pinned_peers"),
        (true, Policy { budget: Budget::new(8.0, 1e-5).ok(), ..default() }, "adds no noise"),
    ];
    for (secure_sum, policy, named) in cases {
        let mut world = with_one_strict_site(Settings { secure_sum, ..settings(1, 5) }, policy, 5);
        world.finish().unwrap();
        assert_eq!(world.counted(1), [1, 2, 3, 4], "{named}");
        assert!(world.engine.status().declined[&name(0)].contains(named), "{named}");
        let log = &world.sites[0].log;
        assert!(log.iter().any(|entry| matches!(entry, Entry::Declined { reason, .. } if reason.contains(named))));
        assert!(!log.iter().any(|entry| matches!(entry, Entry::Contributed { .. })));
    }
}

#[test]
fn a_plan_that_just_meets_a_policy_is_accepted() {
    let policy = Policy {
        min_windows: 100,
        min_cohort: 4,
        exchanges: Some(vec![Exchange::Features]),
        min_group: 2,
        pinned_peers: (1..4).map(|site| key(site).to_uppercase()).collect(),
        ..Policy::default()
    };
    let mut world = with_one_strict_site(Settings { group_size: Some(2), ..settings(1, 4) }, policy, 4);
    world.finish().unwrap();
    assert_eq!(world.counted(1), [0, 1, 2, 3]);
}

#[test]
fn a_site_is_never_in_a_sum_smaller_than_it_allows() {
    for (secure_sum, phase) in [(true, Phase::Inviting), (true, Phase::Learning), (false, Phase::Learning)] {
        let policy = Policy { min_cohort: 6, require_secure_sum: false, ..Policy::default() };
        let mut world = with_one_strict_site(Settings { secure_sum, ..settings(1, 6) }, policy, 6);
        world.run_to(phase);
        world.disconnect(5);
        world.finish().unwrap();
        assert_eq!(world.counted(1), [1, 2, 3, 4]);
    }
}

#[test]
fn when_every_site_declines_the_run_fails_with_their_reason() {
    let deadlines = Deadlines { patience: Duration::from_hours(1), ..Deadlines::default() };
    let policy = Policy { min_windows: 500, ..Policy::default() };
    let mut world = World::with_policies(Settings { deadlines, ..settings(1, 4) }, vec![policy; 4]);
    let failure = world.finish().unwrap_err().to_string();
    assert!(failure.contains("min_windows, 500") && failure.contains("and 1 more"), "{failure}");
    assert!(world.disk.attempt < 25, "attempts slow down");
    assert!(world.sites.iter().all(|site| matches!(site.ending, Some(Err(_)))));
}

#[test]
fn subtracting_two_sums_gives_a_site_away_unless_groups_are_fixed() {
    let difference = |group_size| {
        let mut world = World::new(Settings { group_size, ..settings(2, 9) }, 9);
        world.run_until(|world| world.disk.round == 1);
        world.run_to(Phase::Learning);
        world.disconnect(2);
        world.finish().unwrap();
        let second = world.counted(2);
        world.counted(1).into_iter().filter(|site| !second.contains(site)).collect::<Vec<_>>()
    };
    assert_eq!(difference(None), [2]);
    assert_eq!(difference(Some(2)), [2, 3]);
}

#[test]
fn sampling_takes_whole_groups_which_outlast_a_restart() {
    let mut world = World::new(Settings { group_size: Some(2), cohort: Some(4), ..settings(8, 8) }, 8);
    world.run_until(|world| world.disk.round == 4);
    world.restart_engine();
    world.finish().unwrap();
    for round in 1..=8 {
        let counted: Vec<String> = world.counted(round).into_iter().map(name).collect();
        for (site, group) in &world.disk.groups {
            let group_is_in = counted.iter().any(|other| world.disk.groups[other] == *group);
            assert_eq!(counted.contains(site), group_is_in);
        }
    }
}

#[test]
fn a_site_refuses_another_group_and_a_list_with_part_of_one() {
    let mut world = World::new(Settings { group_size: Some(2), ..settings(2, 8) }, 8);
    world.run_to(Phase::Confirming);
    let Some(Event::Down(0, first)) = world.in_flight.front_mut() else { unreachable!() };
    let Some(instruction::Kind::Survivors(survivors)) = &mut first.kind else { unreachable!() };
    survivors.members.pop();
    world.run_until(|world| world.disk.round == 1);
    assert!(world.engine.status().declined[&name(0)].contains("part of a fixed group"));

    world.disk.groups.extend([(name(1), 1), (name(2), 0)]);
    world.restart_engine();
    world.run_until(|world| world.engine.status().trouble.is_some());
    assert!(world.engine.status().declined[&name(0)].contains("not the one it was given"));
}
