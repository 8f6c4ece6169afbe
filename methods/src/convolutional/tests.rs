//! Each method as a whole, on short synthetic windows.

use capmatch_signals::{Labelled, Wearer, WindowFormat, Windows, synthetic};
use safetensors::SafeTensors;

use crate::{Classifier, METHODS, Recipe, Task};

const LABELS_ALONE: [&str; 3] = ["cnn", "logistic", "share"];
const SEMI_SUPERVISED: [&str; 4] = ["cnn-ladder", "cnn-encoder-decoder", "cnn-pretrained", "vae"];

/// One wearer's windows, cut down to `length` samples of the first `channels`. Every other one has its label.
fn labelled(channels: usize, length: usize) -> Labelled {
    let set = synthetic::data_set(1, 0);
    let channels = set.format.channels[..channels].to_vec();
    let mut windows = Windows::new(WindowFormat { channels, length, hop: length, ..set.format.clone() });
    for window in set.wearers[0].windows.iter() {
        let series = window.chunks(set.format.length).take(windows.format().channels.len());
        windows.push(&series.flat_map(|series| &series[..length]).copied().collect::<Vec<_>>(), false);
    }
    let labels = set.wearers[0].labels.iter().enumerate().map(|(row, label)| label.filter(|_| row % 2 == 0)).collect();
    Labelled::new(&set.classes, vec![Wearer { name: "ada".into(), windows, labels }]).unwrap()
}

fn recipe(name: &str, steps: u32) -> Recipe {
    METHODS.iter().find(|entry| entry.name == name).unwrap().recipe().with_field("steps", steps.into()).unwrap()
}

fn recipes(steps: u32) -> impl Iterator<Item = Recipe> {
    let named = LABELS_ALONE.into_iter().chain(SEMI_SUPERVISED).map(move |name| recipe(name, steps));
    named.chain([recipe("share", steps).without("decoder").unwrap()])
}

#[test]
fn every_method_learns_its_labels() {
    let labelled = labelled(6, 32);
    let Wearer { windows, labels, .. } = &labelled.wearers[0];
    for recipe in recipes(80) {
        let predicted = recipe.train(&Task::new(&labelled, [], 0)).unwrap().predict(windows).unwrap();
        let right = labels.iter().zip(predicted).filter(|(label, predicted)| **label == Some(*predicted)).count();
        assert!(right * 10 >= labels.iter().flatten().count() * 7, "{}: {right} right", recipe.name());
    }
}

#[test]
fn a_model_of_any_window_survives_its_file_and_judges_each_window_alone() {
    for (channels, length) in [(1, 32), (3, 47), (4, 101)] {
        let labelled = labelled(channels, length);
        let windows = labelled.wearers[0].windows.select(&Vec::from_iter(0..35));
        for recipe in recipes(2) {
            let model = recipe.train(&Task::new(&labelled, [], 0)).unwrap();
            let loaded = Classifier::from_bytes(&model.to_bytes().unwrap()).unwrap();
            let (all, classes) = (model.probabilities(&windows).unwrap(), labelled.classes.len());
            assert_eq!(loaded.probabilities(&windows).unwrap(), all, "{}", recipe.name());
            let alone = loaded.probabilities(&windows.select(&[33])).unwrap();
            assert!(alone.iter().zip(&all[33 * classes..]).all(|(alone, among)| (alone - among).abs() < 1e-6));
            assert!((alone.iter().sum::<f32>() - 1.0).abs() < 1e-5);
        }
    }
}

#[test]
fn training_moves_every_weight() {
    let labelled = labelled(3, 32);
    for (brief, longer) in recipes(1).zip(recipes(3)) {
        let files =
            [&brief, &longer].map(|recipe| recipe.train(&Task::new(&labelled, [], 0)).unwrap().to_bytes().unwrap());
        let [before, after] = files.each_ref().map(|bytes| SafeTensors::deserialize(bytes).unwrap());
        let is_measured = |name: &str| [".mean", ".variance", ".deviation"].iter().any(|end| name.ends_with(end));
        for (name, tensor) in before.iter().filter(|(name, _)| !is_measured(name)) {
            assert_ne!(tensor.data(), after.tensor(name).unwrap().data(), "{}: {name}", brief.name());
        }
    }
}

#[test]
fn unlabelled_windows_reach_only_the_methods_that_have_a_control() {
    let labelled = labelled(3, 32);
    let task = Task::new(&labelled, [], 0);
    for recipe in recipes(2) {
        let [with, without] =
            [&task, &task.clone().without_unlabelled()].map(|task| recipe.train(task).unwrap().to_bytes().unwrap());
        assert_eq!(with != without, SEMI_SUPERVISED.contains(&recipe.name()), "{}", recipe.name());
        assert_eq!(with != without, recipe.control().is_some(), "{}", recipe.name());
    }
}

#[test]
fn each_of_shares_parts_changes_its_model() {
    let mut labelled = labelled(3, 32);
    labelled.classes = ["soup", "pasta", "chips", "typing", "writing", "sitting"].map(String::from).into();
    let train = |recipe: Recipe| recipe.train(&Task::new(&labelled, [], 0)).unwrap().to_bytes().unwrap();
    for part in ["decoder", "token-augmentation", "sequence-augmentation", "views"] {
        assert!(train(recipe("share", 2)) != train(recipe("share", 2).without(part).unwrap()), "{part}");
    }
}

#[cfg(not(feature = "bert"))]
#[test]
fn a_build_without_bert_says_so() {
    let refusal = recipe("share", 1).with_field("bert", "folder".into()).unwrap_err();
    assert!(refusal.to_string().contains("--features bert"));
}
