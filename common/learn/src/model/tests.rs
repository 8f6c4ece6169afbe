use capmatch_signals::synthetic;
use proptest::prelude::*;

use super::*;
use crate::Architecture;
use crate::tests::{cases, normal, rng};

fn model() -> Model {
    let (format, rng) = (WindowFormat::inertial(50.0), &mut rng(0));
    let inputs = Describer::new(&format).len();
    Model {
        network: Network::new(Architecture { inputs, classes: 3 }, rng),
        standardiser: Standardiser::fit(&normal(5 * inputs, rng), inputs),
        classes: ["lying", "sitting \"still\", <b>", "走路"].map(String::from).into(),
        format,
    }
}

/// The model's file, with one piece of its header replaced.
fn edited(old: &str, new: &str) -> Vec<u8> {
    let bytes = model().to_bytes();
    let (header, data) = bytes[8..].split_at(u64::from_le_bytes(*bytes.first_chunk().unwrap()) as usize);
    let header = str::from_utf8(header).unwrap();
    assert!(header.contains(old), "{old}");
    let header = header.replace(old, new);
    [&(header.len() as u64).to_le_bytes(), header.as_bytes(), data].concat()
}

#[test]
fn a_model_comes_back_from_its_file_and_equal_models_have_equal_bytes() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.safetensors");
    std::fs::write(&path, "an older file").unwrap();
    model().save(&path).unwrap();
    assert_eq!(Model::load(&path).unwrap(), model());
    assert!(std::fs::read(&path).unwrap() == model().to_bytes());
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_file_that_cannot_be_used_is_refused_with_its_reason() {
    let whole = model().to_bytes();
    let not_a_number = [&whole[..whole.len() - 4], &f32::NAN.to_le_bytes()].concat();
    let files = [
        (edited(r#""format":"1""#, r#""format":"2""#), "has format 2"),
        (edited("capsule-transformer", "ladder"), "\"ladder\" network"),
        (edited(r#""window":"128""#, r#""window":"4000000000""#), "damaged"),
        (edited(r#""rate_hz":"50.0""#, r#""rate_hz":"-1""#), "damaged"),
        (edited(r#"\"lying\","#, ""), "no tensor votes"),
        (edited("lying", "走路"), "a class twice"),
        (edited(r#"\"lying\","#, &r#"\"a\","#.repeat(300)), "302 classes"),
        (edited("blocks.2.qkv.bias", "other"), "no tensor blocks.2.qkv.bias"),
        (not_a_number, "not a finite number"),
        (whole[..whole.len() - 1].to_vec(), "cut short"),
        (b"time,acc_x,acc_y,acc_z\n".to_vec(), "not a capmatch model"),
        (Vec::new(), "not a capmatch model"),
    ];
    for (bytes, reason) in files {
        let message = Model::from_bytes(&bytes).unwrap_err().to_string();
        assert!(message.contains(reason), "{message}");
    }
}

#[test]
fn errors_name_the_path_and_leave_nothing_behind() {
    let folder = tempfile::tempdir().unwrap();
    let missing = folder.path().join("missing/model");
    for error in [Model::load(&missing).unwrap_err(), model().save(&missing).unwrap_err()] {
        assert!(error.to_string().contains(missing.to_str().unwrap()), "{error}");
    }
    let inconsistent = Model { classes: vec!["one".into()], ..model() };
    assert!(inconsistent.save(folder.path().join("model")).is_err());
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn windows_of_other_channels_are_refused_by_name() {
    let model = model();
    model.check_windows(&WindowFormat { hop: 1, ..model.format.clone() }).unwrap();
    let fewer = WindowFormat { channels: model.format.channels[..3].to_vec(), ..model.format.clone() };
    assert!(model.check_windows(&fewer).unwrap_err().to_string().contains("gyro_x"));
}

#[test]
fn a_window_gets_the_same_answer_alone_as_in_a_batch() {
    let (model, windows) = (model(), synthetic::wearer(0, 0).windows);
    let (together, mut recogniser) = (model.predict(&windows), Recogniser::new(&model));
    assert!(model.predict(&windows.select(&[])).is_empty());
    for index in (0..windows.len()).step_by(7) {
        assert_eq!(model.predict(&windows.select(&[index])), [together[index]]);
        let alone = recogniser.predict(windows.window(index));
        assert_eq!(alone.class, together[index].class);
        assert!((alone.confidence - together[index].confidence).abs() < 1e-4);
    }
}

#[test]
fn confidence_matches_a_case_worked_by_hand_and_survives_the_extremes() {
    // The odds are 1/9, 9 and 1, and 9 to the power of 1/1.15 is 6.757.
    let Prediction { class, confidence } = Prediction::from_lengths(&[0.1, 0.9, 0.5]);
    assert!(class == 1 && (confidence - 6.757 / (1.0 / 6.757 + 6.757 + 1.0)).abs() < 1e-4, "{confidence}");
    for lengths in [[0.0, 0.0], [1.0, 1.0]] {
        assert_eq!(Vec::from_iter(Prediction::probabilities(&lengths)), [0.5, 0.5]);
    }
}

proptest! {
    #![proptest_config(cases(1))]

    #[test]
    fn a_damaged_header_is_refused_or_still_makes_a_working_model(
        edits in prop::collection::vec((0..600usize, prop::sample::select(b"0129-.\"[],\\e".as_slice())), 300),
    ) {
        let mut bytes = model().to_bytes();
        for (at, byte) in edits {
            let before = std::mem::replace(&mut bytes[at], byte);
            if let Ok(model) = Model::from_bytes(&bytes) {
                let prediction = Recogniser::new(&model).predict(&vec![0.5; model.format.values()]);
                prop_assert!(prediction.class < 3 && prediction.confidence > 0.33);
            }
            bytes[at] = before;
        }
    }
}
