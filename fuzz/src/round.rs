//! A round in which the messages of one step are changed on their way: the wire messages and the secure sum's.

use capmatch_coordinator::engine::{Budget, Progress, Settings};
use capmatch_tests::round::{Message, Round, settings};

/// A byte each picks the settings, the first message, how many are changed and how. The rest is the change.
pub fn run(input: &[u8]) {
    let Some((&[kind, first, count, place], change)) = input.split_first_chunk() else { return };
    let settings = match kind % 4 {
        0 => settings(),
        1 => Settings { secure_sum: false, ..settings() },
        2 => Settings { group_size: Some(2), ..settings() },
        _ => Settings { budget: Budget::new(8.0, 1e-5).ok(), ..settings() },
    };
    let changed = usize::from(first)..=usize::from(first) + usize::from(count % 4);
    let mut seen = 0;
    let mut round = Round::new(settings, Progress::default());
    // It takes longer than all the rest.
    round.teaches = kind >= 224;
    let outcome = round.play(|mut message| {
        if changed.contains(&seen) {
            match &mut message {
                Message::Down(_, instruction) => alter(instruction, place, change),
                Message::Up(_, reply) => alter(reply, place, change),
                Message::Upload(_, transfer, _) if place % 2 == 0 => alter(transfer, place, change),
                Message::Upload(_, transfer, payload) => {
                    *payload = flipped(payload.to_vec(), place.into(), change).into();
                    *transfer = transfer.naming(payload);
                }
            }
        }
        seen += 1;
        Some(message)
    });
    assert!(outcome.report.is_none_or(|report| report.contributors >= 3), "a sum of too few was learnt from");
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    Round::new(settings(), Progress::default()).play(|message| {
        seeds.push([&[0, seeds.len() as u8, 0, MERGE], &message.to_bytes()[..]].concat());
        Some(message)
    });
    seeds.extend(
        [0, 1, 2, 3, 224, 227]
            .into_iter()
            .flat_map(|kind| (0..60).step_by(7).map(move |first| vec![kind, first, 0, 9, 1])),
    );
    seeds
}

/// Keys are new in each run, so a change is laid over the real message instead of replacing it.
fn alter<M: prost::Message + Default>(message: &mut M, place: u8, change: &[u8]) {
    if place == MERGE {
        let _ = message.merge(change);
    } else if let Ok(other) = M::decode(&flipped(message.encode_to_vec(), place.into(), change)[..]) {
        *message = other;
    }
}

fn flipped(mut bytes: Vec<u8>, start: usize, flips: &[u8]) -> Vec<u8> {
    bytes.iter_mut().skip(start).zip(flips).for_each(|(byte, flip)| *byte ^= flip);
    bytes
}

const MERGE: u8 = 0;
