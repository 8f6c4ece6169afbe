use rand::RngExt;

use super::*;

#[test]
fn a_restart_at_any_step_loses_no_round_and_repeats_none() {
    for secure_sum in [true, false] {
        for steps in 0..110 {
            let mut world = World::new(Settings { secure_sum, ..settings(2, 3) }, 3);
            (0..steps).for_each(|_| _ = world.step());
            let attempts = if world.disk.pending.is_some() { 2..=2 } else { 2..=3 };
            world.restart_engine();
            world.finish().unwrap();
            assert_eq!([world.counted(1), world.counted(2)], [[0, 1, 2]; 2], "after {steps} steps");
            assert_eq!((world.reports.len(), world.teacher.sums.len()), (2, 2));
            assert!(attempts.contains(&world.disk.attempt), "a stored sum is finished, not made again");
        }
    }
}

#[test]
fn an_unmasked_sum_is_finished_even_if_every_site_is_gone() {
    let mut world = World::new(settings(1, 3), 3);
    world.run_to(Phase::Teaching);
    (0..3).for_each(|site| world.disconnect(site));
    world.restart_engine();
    world.finish().unwrap();
    assert_eq!(world.counted(1), [0, 1, 2]);
}

#[test]
fn a_restarted_site_says_so_at_once_and_joins_the_next_round() {
    for phase in ASKING {
        let mut world = World::new(settings(2, 5), 5);
        world.run_to(phase);
        world.restart_site(3);
        world.finish().unwrap();
        assert_eq!((world.counted(2).len(), world.now), (5, Duration::ZERO), "{phase}");
    }
}

#[test]
fn a_stored_sum_that_is_newer_or_damaged_is_refused() {
    let mut world = World::new(settings(1, 3), 3);
    world.run_to(Phase::Confirming);
    let state = world.disk.pending.clone().unwrap();
    let resume = |state: &[u8]| {
        let progress = Progress { pending: Some(state.into()), ..world.disk.clone() };
        Engine::new(world.settings.clone(), progress, Duration::ZERO).err()
    };
    assert_eq!(resume(&state), None);
    assert_eq!(resume(&[8, 2]), Some(SettingsError::PendingTooNew { found: 2, newest: 1 }));
    for length in 0..state.len() {
        assert!(matches!(resume(&state[..length]), Some(SettingsError::PendingDamaged { .. })));
    }
}

#[test]
fn a_run_finishes_through_random_restarts_stalls_and_reconnections() {
    for seed in 0..4 {
        let mut rng = capmatch_signals::seeded(seed, "faults");
        let group_size = (seed % 2 == 1).then_some(2);
        let mut world = World::new(Settings { group_size, ..settings(12, 6) }, 6);
        for _ in 0..2000 {
            let site = rng.random_range(0..6);
            match rng.random_range(0..200) {
                0 => world.restart_engine(),
                1 => world.restart_site(site),
                2 => world.silence(site),
                3 => world.disconnect(site),
                4..20 if !world.sites[site].online => world.connect(site),
                _ if world.in_flight.is_empty() && world.engine.status().connected < 4 => world.connect(site),
                _ => _ = world.step(),
            }
        }
        (0..6).for_each(|site| world.connect(site));
        assert_eq!(world.finish(), Ok(Ending::Finished));
        assert_eq!(world.reports.len(), 12);
        for report in &world.reports {
            assert_eq!(world.counted(report.round as usize).len(), report.contributors);
        }
    }
}
