use capmatch_learn::federated::{Bank, Discriminant, Exchange, Familiarity, Part, Recipe, Succession, capped_weights};
use capmatch_learn::{Architecture, Model, Network, Standardiser};
use capmatch_signals::{Describer, Wearer, seeded, synthetic};

use super::*;

/// An untrained teacher with the true bank of one wearer, and that wearer.
fn lesson_about_a_wearer() -> (Lesson, Wearer) {
    let mut data = synthetic::data_set(1, 0);
    let wearer = data.wearers.remove(0);
    let mut describer = Describer::new(&data.format);
    let architecture = Architecture { inputs: describer.len(), classes: data.classes.len() };
    let mut rows = vec![0.0; wearer.windows.len() * architecture.inputs];
    for (index, row) in rows.chunks_exact_mut(architecture.inputs).enumerate() {
        describer.describe(wearer.windows.window(index), row);
    }
    let standardiser = Standardiser::fit(&rows, architecture.inputs);
    standardiser.apply(&mut rows);

    let labels: Vec<usize> = wearer.labels.iter().map(|label| label.unwrap_or(0)).collect();
    let mut moments = Moments::zero(architecture.inputs, architecture.classes);
    moments.add_windows(&rows, &labels, &capped_weights(&labels, architecture.classes));
    let bank = Bank::new(&moments, 0.3).unwrap();
    let network = Network::new(architecture, &mut seeded(0, "network"));
    let lesson = Lesson {
        round: 0,
        recipe: Recipe::quick(),
        model: Model { network, standardiser, classes: data.classes, format: data.format },
        pooled: Discriminant::of(&bank),
        anchor: Discriminant::of(&bank),
        familiarity: Familiarity::of(&moments),
        succession: Succession::fit(architecture.classes, []),
        bank,
    };
    (lesson, wearer)
}

fn site_of(wearer: &Wearer) -> [Unlabelled; 1] {
    [Unlabelled { name: wearer.name.clone(), windows: wearer.windows.clone() }]
}

#[test]
fn a_wearer_with_one_activity_is_not_forced_into_balance() {
    let (lesson, mut wearer) = lesson_about_a_wearer();
    let kept: Vec<usize> = (0..wearer.labels.len()).filter(|&index| wearer.labels[index] == Some(2)).collect();
    wearer.windows = wearer.windows.select(&kept);
    let (_, moments) = contribute(&lesson, &site_of(&wearer), 0).unwrap().open(lesson.model.network.architecture());
    for (class, count) in moments.counts().iter().enumerate() {
        assert!(if class == 2 { (0.5..=1.0).contains(count) } else { *count < 0.15 }, "{:?}", moments.counts());
    }
}

#[test]
fn windows_unlike_any_class_count_for_little() {
    let (lesson, wearer) = lesson_about_a_wearer();
    let rows = lesson.model.describe(&wearer.windows);
    let weight = |rows: &[f32]| PseudoLabels::new(&lesson, rows, &wearer.windows.chains()).weights.iter().sum::<f32>();
    let exaggerated: Vec<f32> = rows.iter().map(|value| 3.0 * value).collect();
    assert!(weight(&exaggerated) < 0.1 * weight(&rows));
}

#[test]
fn every_local_loss_moves_the_student() {
    let (mut lesson, wearer) = lesson_about_a_wearer();
    let site = site_of(&wearer);
    let whole = contribute(&lesson, &site, 7).unwrap();
    assert!(whole == contribute(&lesson, &site, 7).unwrap());
    assert!(whole.update != contribute(&lesson, &site, 8).unwrap().update);
    for part in [Part::Consistency, Part::Distillation, Part::Contrastive, Part::Rehearsal] {
        lesson.recipe.without = vec![part];
        assert!(whole.update != contribute(&lesson, &site, 7).unwrap().update, "{part}");
    }
    lesson.recipe.exchange = Exchange::Features;
    let features = contribute(&lesson, &site, 7).unwrap();
    assert!(features.update.is_empty());
    assert_eq!(features.statistics[4..], whole.statistics[4..]);
}

#[test]
fn a_site_without_windows_contributes_zero() {
    let (lesson, mut wearer) = lesson_about_a_wearer();
    wearer.windows = wearer.windows.select(&[]);
    let contribution = contribute(&lesson, &site_of(&wearer), 0).unwrap();
    assert_eq!(contribution.update.len(), lesson.layout().update);
    assert!(contribution.statistics.iter().chain(&contribution.update).all(|value| *value == 0.0));
}
