//! The promises that every method in the catalogue keeps.

use std::collections::BTreeSet;

use capmatch_signals::{Labelled, Wearer, synthetic};
use serde_json::json;

use crate::{Classifier, METHODS, Recipe, Task};

/// Synthetic wearers: one with labels, and some windows of another.
pub(crate) struct Study {
    labelled: Labelled,
    other: Wearer,
}

impl Study {
    pub fn new() -> Self {
        let data = synthetic::data_set(2, 0);
        let [one, other] = [0, 1].map(|place| {
            let Wearer { name, windows, labels } = &data.wearers[place];
            let labelled = (0..labels.len()).filter(|&row| labels[row].is_some());
            let rows: Vec<_> = labelled.step_by(labels.len() / 64).collect();
            Wearer {
                name: name.clone(),
                windows: windows.select(&rows),
                labels: rows.iter().map(|&row| labels[row]).collect(),
            }
        });
        Self { labelled: Labelled::new(&data.classes, vec![one]).unwrap(), other }
    }

    pub fn task(&self, seed: u64) -> Task<'_> {
        Task::new(&self.labelled, self.other.windows.iter(), seed)
    }
}

fn recipe(name: &str) -> Recipe {
    METHODS.iter().find(|entry| entry.name == name).unwrap().recipe()
}

fn brief_recipes() -> impl Iterator<Item = Recipe> {
    METHODS.iter().map(|entry| entry.recipe().with_field("effort", json!(0.003)).unwrap())
}

#[test]
fn one_seed_gives_one_model_at_any_thread_count_and_its_file_gives_the_same_answers() {
    let study = Study::new();
    for recipe in brief_recipes() {
        let train = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| recipe.train(&study.task(0))).unwrap()
        };
        let (model, name) = (train(1), recipe.name());
        let bytes = model.to_bytes().unwrap();
        assert!(bytes == train(3).to_bytes().unwrap(), "{name}");
        let (loaded, windows) = (Classifier::from_bytes(&bytes).unwrap(), &study.other.windows);
        let all = model.probabilities(windows).unwrap();
        assert_eq!(loaded.probabilities(windows).unwrap(), all, "{name}");
        let alone = loaded.probabilities(&windows.select(&[1])).unwrap();
        assert!(alone.iter().zip(&all[alone.len()..]).all(|(one, other)| (one - other).abs() < 1e-4), "{name}");
        assert!((alone.iter().sum::<f32>() - 1.0).abs() < 1e-4, "{name}");
        assert!(loaded.probabilities(&windows.select(&[])).unwrap().is_empty(), "{name}");
        assert!(Classifier::from_bytes(&bytes[..bytes.len() - 1]).is_err(), "{name}");
    }
}

#[test]
fn every_method_trains_without_unlabelled_windows() {
    let study = Study::new();
    for recipe in brief_recipes() {
        let model = recipe.train(&study.task(0).without_unlabelled()).unwrap();
        assert_eq!(model.classes(), study.labelled.classes, "{}", recipe.name());
    }
}

#[test]
fn each_rival_learns_and_differs_from_its_control_only_through_unlabelled_windows() {
    let (study, mut models) = (Study::new(), BTreeSet::new());
    let wearer = &study.labelled.wearers[0];
    for name in ["supervised", "pseudo-label", "self-training", "fixmatch", "flexmatch", "mixmatch", "uda"] {
        let recipe = recipe(name).with_field("steps", json!(30)).unwrap();
        let model = recipe.train(&study.task(0)).unwrap();
        let answers = model.predict(&wearer.windows).unwrap();
        let right = answers.iter().zip(&wearer.labels).filter(|(answer, label)| Some(**answer) == **label).count();
        assert!(right * 10 > answers.len() * 7, "{name}: {right} of {}", answers.len());
        assert!(models.insert(model.to_bytes().unwrap()), "{name}");

        let (brief, alone) = (recipe.with_field("steps", json!(2)).unwrap(), study.task(0).without_unlabelled());
        let bytes = |recipe: &Recipe| recipe.train(&alone).unwrap().to_bytes().unwrap();
        assert!(brief.control().is_none_or(|control| bytes(&control) == bytes(&brief)), "{name}");
    }
}

#[test]
fn a_wrong_setting_is_refused_by_name() {
    let refusal = |field, value| recipe("fixmatch").with_field(field, value).unwrap_err().to_string();
    assert!(refusal("treshold", json!(0.5)).contains("threshold"));
    assert!(refusal("threshold", json!(2)).contains("from 0 to 1"));
    assert!(refusal("steps", json!("many")).contains("--set steps"));
    assert!(recipe("capmatch-paper").without("luck").unwrap_err().to_string().contains("routing"));
}
