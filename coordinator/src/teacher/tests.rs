use std::sync::LazyLock;

use capmatch_signals::synthetic;

use super::*;

pub(super) static LABELLED: LazyLock<Labelled> = LazyLock::new(|| {
    let data = synthetic::data_set(2, 0);
    Labelled::new(&data.classes, data.wearers).unwrap()
});

pub(super) static WARM: LazyLock<Teacher> = LazyLock::new(|| {
    Teacher::warm_start(&LABELLED, &Recipe { warm_steps: 60, ..Recipe::quick() }, 0, Device::Cpu).unwrap()
});

/// The sum of `clients` who each hold the labelled windows, with every class moved on by `shift`.
fn sum_of_copies(clients: f32, shift: usize) -> Contribution {
    let layout = WARM.lesson().layout();
    let classes = LABELLED.classes.len();
    let mut moments = Moments::zero(WARM.labels.width(), classes);
    for wearer in &LABELLED.wearers {
        let labels: Vec<usize> = wearer.labels.iter().map(|label| (label.unwrap_or(0) + shift) % classes).collect();
        let weights = capmatch_learn::federated::capped_weights(&labels, classes);
        moments.add_windows(&WARM.model.describe(&wearer.windows), &labels, &weights);
    }
    let tally = Tally { students: 1.0, margin: 0.5, ..Tally::default() };
    let mut sum = Contribution::new(&layout, tally, &moments, vec![0.0; layout.update]);
    sum.statistics.iter_mut().for_each(|value| *value *= clients);
    sum
}

#[test]
fn a_restored_teacher_goes_on_bit_for_bit() {
    let sum = sum_of_copies(4.0, 0);
    let mut teacher = WARM.clone();
    let Verdict::Accepted(figures) = teacher.learn(&sum, 4).unwrap() else { panic!("an honest sum was discarded") };
    assert_eq!(figures.student_margin, 0.5);

    let mut restored = Teacher::restore(&teacher.to_bytes(), &LABELLED, Device::Cpu).unwrap();
    teacher.learn(&sum, 4).unwrap();
    restored.learn(&sum, 4).unwrap();
    assert_eq!(restored.round(), 2);
    assert!(restored.to_bytes() == teacher.to_bytes());
    assert!(restored.model.to_bytes() != WARM.model.to_bytes());
}

#[test]
fn other_classes_are_refused_on_restoring() {
    let mut renamed = LABELLED.clone();
    renamed.classes[0] = "abseiling".into();
    let refusal = Teacher::restore(&WARM.to_bytes(), &renamed, Device::Cpu).err().unwrap().to_string();
    assert!(refusal.contains("abseiling"), "{refusal}");
}

#[test]
fn a_lesson_reads_back() {
    let bytes = WARM.lesson().to_bytes();
    assert!(Lesson::from_bytes(&bytes).unwrap().to_bytes() == bytes);
    assert!(Lesson::from_bytes(&bytes[..bytes.len() - 1]).is_err());
}

#[test]
fn a_bad_sum_costs_a_round_and_nothing_else() {
    let spoilt = |spoil: fn(&mut Contribution)| {
        let mut sum = sum_of_copies(20.0, 0);
        spoil(&mut sum);
        sum
    };
    let mut erasing = spoilt(|sum| sum.statistics[0] = 1.0);
    erasing.update = WARM.model.network.parameters().iter().map(|parameter| -parameter).collect();
    let cases = [
        (spoilt(|sum| sum.statistics.truncate(3)), 20, "length"),
        (spoilt(|sum| sum.statistics[20] = f32::NAN), 20, "larger"),
        (spoilt(|sum| sum.update[0] = 1e3), 20, "longer"),
        (spoilt(|sum| sum.statistics[0] = 21.0), 20, "students"),
        (spoilt(|sum| sum.statistics[4] = -1.0), 20, "negative"),
        (spoilt(|sum| *sum.statistics.last_mut().unwrap() = -500.0), 20, "no windows"),
        (sum_of_copies(20.0, 1), 20, "the bank recognises"),
        (erasing, 1000, "the averaged student recognises"),
    ];
    for (sum, contributors, expected) in cases {
        let mut teacher = WARM.clone();
        let verdict = teacher.learn(&sum, contributors).unwrap();
        assert!(matches!(&verdict, Verdict::Discarded(why) if why.contains(expected)), "{expected}: {verdict:?}");
        let mut skipped = WARM.clone();
        skipped.skip_round();
        assert!(teacher.to_bytes() == skipped.to_bytes());
    }
}
