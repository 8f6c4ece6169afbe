use capmatch_client::site::{Entry, Policy};

use super::*;

fn private(rounds: u32, sites: usize) -> Settings {
    Settings { budget: Budget::new(8.0, 1e-5).ok(), ..settings(rounds, sites) }
}

/// How many spends a site's ledger holds.
fn reserved(world: &World, site: usize) -> usize {
    let count = |wanted: fn(&Entry) -> bool| world.sites[site].log.iter().filter(|entry| wanted(entry)).count();
    count(|entry| matches!(entry, Entry::Reserved { .. })) - count(|entry| matches!(entry, Entry::Released { .. }))
}

#[test]
fn both_sides_reserve_the_spend_before_the_sum_can_be_unmasked() {
    let mut world = World::new(private(2, 3), 3);
    world.run_until(|world| {
        let round = world.disk.round as usize + 1;
        match world.in_flight.back() {
            Some(Event::Upload(site, ..)) => assert_eq!(reserved(world, *site), round),
            _ if world.engine.status().phase == Phase::Confirming => assert_eq!(world.disk.spends.len(), round),
            _ => {}
        }
        world.ending.is_some()
    });
    let [first, second] = [0, 1].map(|round| world.reports[round].epsilon.unwrap());
    assert!(first < second && (7.99..=8.0 + 1e-9).contains(&second), "{first} {second}");
}

#[test]
fn sampling_a_cohort_earns_no_discount_that_the_accountant_could_get_wrong() {
    let spends = [None, Some(3)].map(|cohort| {
        let mut world = World::new(Settings { cohort, ..private(2, 9) }, 9);
        assert_eq!(world.finish(), Ok(Ending::Finished));
        assert_eq!(world.reports[1].contributors, cohort.unwrap_or(9));
        world.disk.spent()
    });
    assert_eq!(spends[0], spends[1]);
}

#[test]
fn a_restart_at_any_step_pays_for_each_round_once_on_both_sides() {
    for steps in 0..60 {
        let mut world = World::new(private(1, 3), 3);
        (0..steps).for_each(|_| _ = world.step());
        world.restart_engine();
        assert_eq!(world.finish(), Ok(Ending::Finished), "after {steps} steps");
        assert_eq!((world.disk.spends.len(), [0, 1, 2].map(|site| reserved(&world, site))), (1, [1; 3]), "{steps}");
    }
}

#[test]
fn too_few_survivors_for_the_noise_end_the_attempt_at_no_cost() {
    let mut world = World::new(private(1, 10), 10);
    world.run_to(Phase::Learning);
    (0..3).for_each(|site| world.disconnect(site));
    world.run_until(|world| world.engine.status().trouble.is_some());
    world.settle();
    assert!(world.engine.status().trouble.unwrap().contains("7 sites uploaded, and 8 are needed"));
    assert_eq!((world.disk.spends.len(), reserved(&world, 5)), (0, 0));
    assert_eq!(world.finish(), Ok(Ending::Finished));
}

#[test]
fn a_sum_that_cannot_be_unmasked_stays_paid_and_the_run_stops_within_its_budget() {
    let mut world = World::new(private(2, 3), 3);
    world.run_to(Phase::Unmasking);
    (0..2).for_each(|site| world.restart_site(site));
    assert_eq!(world.finish(), Ok(Ending::BudgetSpent));
    assert_eq!((world.disk.round, world.disk.spends.len(), reserved(&world, 2)), (1, 2, 2));
    assert!(world.settings.budget.unwrap().allows(world.disk.spent()));
}

#[test]
fn a_site_stops_at_its_own_lifetime_budget() {
    let mut policies = vec![Policy::default(); 4];
    policies[0].budget = Budget::new(6.0, 1e-5).ok();
    policies[1].budget = Budget::new(8.0, 1e-5).ok();
    let mut world = World::with_policies(private(2, 4), policies);
    world.finish().unwrap();
    assert_eq!([0, 1].map(|site| reserved(&world, site)), [1, 2]);
    assert!(world.engine.status().declined[&name(0)].contains("lifetime budget of 6"));
}
