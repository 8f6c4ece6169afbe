//! A round that the first release began is finished by this build, from its stored sum and its sites' own bytes.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use capmatch_client::student;
use capmatch_coordinator::engine::Progress;
use capmatch_learn::Network;
use capmatch_learn::federated::Lesson;
use capmatch_proto::v1::{Instruction, Reply, instruction, reply};
use capmatch_tests::round::{Message, Round, SITE_WEARERS, TEACHER, settings};
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use crate::record;

#[test]
fn the_first_releases_round_is_finished() {
    replay(&record("round-1.zip"));
}

/// After a change to the protocol, add the archive that this leaves in `target/tmp` to `tests/released`.
#[test]
fn this_builds_round_is_finished() {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("round.zip");
    let mut archive = ZipWriter::new(File::create(&path).unwrap());
    let mut keep = |name: &str, bytes: &[u8]| {
        archive.start_file(name, SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    };
    let mut count = 0;
    let outcome = Round::new(settings(), Progress::default()).play(|message| {
        count += 1;
        match message {
            Message::Down(site, _) => keep(&format!("down/{site}/{count:03}"), &message.to_bytes()),
            Message::Up(site, _) => keep(&format!("up/{site}/{count:03}"), &message.to_bytes()),
            Message::Upload(DROP_OUT, ..) => return None,
            Message::Upload(..) => {}
        }
        Some(message)
    });
    keep("pending", &outcome.pending.unwrap());
    // Equal weights keep the archive small.
    let mut lesson = TEACHER.lesson();
    let weights = vec![0.01; lesson.model.network.parameters().len()];
    lesson.model.network = Network::from_parameters(lesson.model.network.architecture(), weights).unwrap();
    keep("lesson", &lesson.to_bytes());
    archive.finish().unwrap();
    replay(&path);
}

fn replay(path: &Path) {
    let files = unpacked(path);
    finishes_the_stored_sum(&files);
    a_site_follows_the_plan(&files);
    let lesson = Lesson::from_bytes(&files["lesson"]).unwrap();
    let contribution = student::contribute(&lesson, &*SITE_WEARERS, 0).unwrap();
    assert_eq!(contribution.statistics.len(), lesson.layout().statistics);
}

/// Masks that were wrongly taken off would leave an impossible sum, which is discarded.
fn finishes_the_stored_sum(files: &Files) {
    let progress = Progress { attempt: 1, pending: Some(files["pending"].clone()), ..Progress::default() };
    let outcome = Round::new(settings(), progress).play(|message| {
        let Message::Down(site, asked) = &message else { return Some(message) };
        let answers = |reply: &Reply| match asked.kind {
            Some(instruction::Kind::Survivors(_)) => matches!(reply.kind, Some(reply::Kind::Confirmation(_))),
            Some(instruction::Kind::Unmask(_)) => matches!(reply.kind, Some(reply::Kind::Revealed(_))),
            _ => false,
        };
        let Some(reply) = messages::<Reply>(files, "up", *site).find(answers) else { return Some(message) };
        assert!(messages::<Instruction>(files, "down", *site).any(|then| then == *asked), "{asked:?}");
        Some(Message::Up(*site, reply))
    });
    let report = outcome.report.unwrap();
    assert_eq!((report.contributors, report.discarded), (4, None));
}

/// It deals shares only if its neighbours' recorded signatures hold for the recorded plan.
fn a_site_follows_the_plan(files: &Files) {
    let (mut recorded, mut has_dealt) = (messages(files, "down", 0).take(3), false);
    Round::new(settings(), Progress::default()).play(|message| match &message {
        Message::Down(0, _) => recorded.next().map(|then| Message::Down(0, then)),
        // This site's new keys are signed for the recorded plan, which the engine would refuse.
        Message::Up(0, Reply { kind: Some(reply::Kind::Accept(_)), .. }) => {
            recorded.next().map(|roster| Message::Down(0, roster))
        }
        Message::Up(0, Reply { kind: Some(reply::Kind::Shares(_)), .. }) => {
            has_dealt = true;
            None
        }
        _ => Some(message),
    });
    assert!(has_dealt);
}

/// Signatures cover a plan as it is encoded again, so every message must come back as the same bytes.
fn messages<M: prost::Message + Default>(files: &Files, direction: &str, site: usize) -> impl Iterator<Item = M> {
    let folder = format!("{direction}/{site}/");
    files.iter().filter(move |(name, _)| name.starts_with(&folder)).map(|(name, bytes)| {
        let message = M::decode(&bytes[..]).unwrap();
        assert!(message.encode_to_vec() == *bytes, "{name}");
        message
    })
}

fn unpacked(path: &Path) -> Files {
    let mut archive = ZipArchive::new(File::open(path).unwrap()).unwrap();
    let count = archive.len();
    let read = |index| {
        let (mut file, mut bytes) = (archive.by_index(index).unwrap(), Vec::new());
        file.read_to_end(&mut bytes).unwrap();
        (file.name().unwrap().into_owned(), bytes)
    };
    (0..count).map(read).collect()
}

type Files = BTreeMap<String, Vec<u8>>;

const DROP_OUT: usize = 4;
