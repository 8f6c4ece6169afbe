use super::*;

#[test]
fn a_timer_closes_every_phase_in_which_a_site_falls_silent() {
    for phase in ASKING {
        let mut world = World::new(settings(1, 5), 5);
        world.run_to(phase);
        world.silence(1);
        world.settle();
        let status = world.engine.status();
        assert_eq!((status.phase, status.awaited), (phase, vec![name(1)]));

        world.finish().unwrap();
        let has_uploaded = matches!(phase, Phase::Confirming | Phase::Unmasking);
        assert_eq!(world.counted(1), Vec::from_iter((0..5).filter(|site| *site != 1 || has_uploaded)), "{phase}");
        let deadlines = world.settings.deadlines;
        assert_eq!(world.now, if phase == Phase::Learning { deadlines.learn } else { deadlines.answer });
    }
}

#[test]
fn a_known_disconnect_does_not_wait_out_the_deadline() {
    let mut world = World::new(settings(1, 4), 4);
    world.run_to(Phase::Learning);
    world.disconnect(0);
    world.finish().unwrap();
    assert_eq!((world.counted(1), world.now), (vec![1, 2, 3], world.settings.deadlines.reconnect));
}

#[test]
fn a_site_that_reconnects_in_any_phase_is_counted_once() {
    for phase in ASKING {
        for steps_into_phase in 0..6 {
            let mut world = World::new(settings(1, 3), 3);
            world.run_to(phase);
            (0..steps_into_phase).for_each(|_| _ = world.step());
            world.disconnect(0);
            world.settle();
            world.now += Duration::from_secs(30);
            world.connect(0);
            world.finish().unwrap();
            assert_eq!((world.counted(1), world.disk.attempt), (vec![0, 1, 2], 1), "{phase}");
        }
    }
}

#[test]
fn without_a_quorum_a_disconnected_site_has_until_the_deadline() {
    let mut world = World::new(settings(1, 3), 3);
    world.run_to(Phase::Learning);
    world.disconnect(0);
    world.settle();
    assert_eq!(world.engine.poll_timeout(), Some(world.settings.deadlines.learn));
}

#[test]
fn below_the_quorum_nothing_is_stored_or_revealed_and_the_round_is_tried_again() {
    let mut world = World::new(settings(1, 3), 3);
    world.run_to(Phase::Learning);
    world.silence(0);
    world.run_until(|world| {
        assert!(world.disk.pending.is_none());
        world.engine.status().trouble.is_some()
    });
    let trouble = world.engine.status().trouble.unwrap();
    assert!(trouble.contains("2 sites uploaded, and 3 are needed; site-0000 did not answer"), "{trouble}");
    world.connect(0);
    world.finish().unwrap();
    assert_eq!((world.counted(1), world.disk.attempt), (vec![0, 1, 2], 2));
}

#[test]
fn with_every_site_dead_the_run_fails_by_its_deadline_and_says_why() {
    for phase in ASKING {
        let deadlines = Deadlines { patience: Duration::from_mins(10), ..Deadlines::default() };
        let mut world = World::new(Settings { deadlines, ..settings(1, 3) }, 3);
        world.run_to(phase);
        (0..3).for_each(|site| world.disconnect(site));
        let failure = world.finish().unwrap_err().to_string();
        assert!(failure.contains("0 sites connected, and 3 are needed"), "{failure}");
        assert!(failure.contains(&phase.to_string()), "{failure}");
        assert_eq!(world.now, deadlines.patience);
        assert_eq!(world.engine.status().trouble, Some(failure));
    }
}

#[test]
fn the_first_attempt_waits_a_little_for_more_than_a_quorum() {
    let mut world = World::new(Settings { expected_clients: None, ..settings(2, 0) }, 3);
    world.settle();
    assert_eq!(world.engine.status().phase, Phase::Gathering);
    world.enrol(Default::default());
    world.finish().unwrap();
    assert_eq!((world.counted(1).len(), world.now), (4, world.settings.deadlines.gather));
}
