use capmatch_proto::v1::Instruction;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// A second copy of the message at the head of the queue.
fn copy(event: &Event) -> Option<Event> {
    match event {
        Event::Down(site, instruction) => Some(Event::Down(*site, instruction.clone())),
        Event::Up(site, reply) => Some(Event::Up(*site, reply.clone())),
        Event::Upload(site, transfer, payload) => Some(Event::Upload(*site, transfer.clone(), payload.clone())),
        Event::Learn(..) | Event::Work(_) => None,
    }
}

#[test]
fn repeated_late_and_wrong_run_messages_change_nothing() {
    let mut world = World::new(settings(2, 3), 3);
    let mut seen: Vec<Event> = Vec::new();
    for _ in 0..1000 {
        if world.ending.is_some() {
            break;
        }
        if let Some(event) = world.in_flight.front() {
            seen.extend(copy(event));
            let mut foreign = copy(event);
            match &mut foreign {
                Some(
                    Event::Down(_, Instruction { run, attempt: 1.., .. })
                    | Event::Up(_, Reply { run, attempt: 1.., .. }),
                ) => {
                    *run = "other".into();
                }
                Some(Event::Upload(_, transfer, _)) => transfer.run = "other".into(),
                _ => foreign = None,
            }
            foreign.into_iter().for_each(|event| world.deliver(event));
        }
        world.step();
        // Repeats bring answers of their own, which are dropped here so that the queue stays finite.
        let genuine = world.in_flight.len();
        for event in seen.iter().filter_map(copy).collect::<Vec<_>>() {
            let is_check_in = matches!(&event, Event::Up(_, Reply { kind: Some(reply::Kind::CheckIn(_)), .. }));
            if !is_check_in {
                world.deliver(event);
            }
        }
        world.in_flight.truncate(genuine);
    }
    assert_eq!(world.ending, Some(Ok(Ending::Finished)));
    assert_eq!(([world.counted(1), world.counted(2)], world.disk.attempt), ([vec![0, 1, 2], vec![0, 1, 2]], 2));
}

#[test]
fn an_upload_is_refused_for_the_right_reason() {
    let mut world = World::new(settings(1, 5), 5);
    world.run_until(|world| matches!(world.in_flight.front(), Some(Event::Upload(..))));
    let Some(Event::Upload(site, transfer, payload)) = world.in_flight.pop_front() else { unreachable!() };
    let mut offer = |site: &str, transfer: &Transfer, payload: &[u8]| {
        world.engine.handle_upload(Duration::ZERO, site, transfer, payload)
    };
    assert_eq!(offer("stranger", &transfer, &payload), Err(Refusal::NotAwaited));
    assert_eq!(
        offer(&name(site), &Transfer { run: "other".into(), ..transfer.clone() }, &payload),
        Err(Refusal::OtherRun)
    );
    assert_eq!(offer(&name(site), &Transfer { attempt: 2, ..transfer.clone() }, &payload), Err(Refusal::NotAwaited));
    assert_eq!(offer(&name(site), &transfer, &payload), Ok(()));
    assert_eq!(offer(&name(site), &transfer, &payload), Err(Refusal::Repeated));
    assert!(matches!(offer(&name(4), &transfer, &payload[1..]), Err(Refusal::Length { .. })));
    world.finish().unwrap();
    assert_eq!(world.counted(1), [0, 1, 2, 3]);
}

#[test]
fn an_impossible_sum_is_discarded_and_its_round_counts() {
    let mut world = World::new(settings(2, 3), 3);
    world.run_until(|world| matches!(world.in_flight.front(), Some(Event::Upload(..))));
    let Some(Event::Upload(_, transfer, payload)) = world.in_flight.front_mut() else { unreachable!() };
    *payload = vec![0xa5; payload.len()].into();
    *transfer = transfer.naming(payload);
    world.finish().unwrap();
    assert!(world.reports[0].discarded.is_some() && world.reports[1].discarded.is_none());
    assert_eq!(world.counted(2), [0, 1, 2]);
}

#[test]
fn a_site_of_another_run_is_turned_away() {
    let mut world = World::new(settings(2, 3), 3);
    world.run_to(Phase::Learning);
    world.settings.run = "next".into();
    world.restart_engine();
    world.settle();
    let refusal = world.sites[0].ending.clone().unwrap().unwrap_err().to_string();
    assert!(refusal.contains("another run"), "{refusal}");
    assert_eq!(world.engine.status().connected, 0);
}

#[test]
fn a_site_never_answers_for_two_lists_of_survivors() {
    let mut world = World::new(settings(1, 5), 5);
    world.run_to(Phase::Confirming);
    let Some(Event::Down(site, mut instruction)) = world.in_flight.front().and_then(copy) else { unreachable!() };
    world.step();
    let Some(instruction::Kind::Survivors(survivors)) = &mut instruction.kind else { unreachable!() };
    survivors.members.pop();
    world.deliver(Event::Down(site, instruction));
    assert!(matches!(world.in_flight.back(), Some(Event::Up(_, Reply { kind: Some(reply::Kind::Decline(_)), .. }))));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 150, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_message_never_gives_a_wrong_sum(steps in 8..70usize, place: usize, flip in 1..=255u8) {
        fn damage<M: Message + Default>(message: &mut M, place: usize, flip: u8) {
            let mut bytes = message.encode_to_vec();
            let place = place % bytes.len();
            bytes[place] ^= flip;
            *message = M::decode(bytes.as_slice()).unwrap_or_default();
        }
        let mut world = World::new(settings(1, 4), 4);
        (0..steps).for_each(|_| _ = world.step());
        match world.in_flight.front_mut() {
            Some(Event::Down(_, instruction)) => damage(instruction, place, flip),
            Some(Event::Up(_, reply)) => damage(reply, place, flip),
            Some(Event::Upload(_, transfer, _)) => damage(transfer, place, flip),
            _ => {}
        }
        prop_assert_eq!(world.finish(), Ok(Ending::Finished));
        prop_assert_eq!(world.counted(1).len(), world.reports[0].contributors);
    }
}
