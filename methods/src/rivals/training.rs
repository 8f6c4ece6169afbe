//! The loop that the rivals share. It is also their control, so only an [`Objective`] sets one apart.

use std::f32::consts::PI;

use capmatch_learn::{Architecture, Model, Network, Optimiser, Standardiser, Trainer};
use capmatch_signals::{Describer, View};

use crate::batches::Shuffled;
use crate::error::check_range;
use crate::objective::{Examples, Guess, Objective, Turn, Viewer};
use crate::{Classifier, Result, Task};

pub(super) const STEPS: u32 = 600;

pub(super) fn check_steps(steps: u32) -> Result<()> {
    check_range("steps", steps, 1.0, 1e7)
}

/// Each step takes weak views of labelled windows, and what the objective makes of as many unlabelled ones.
pub(super) fn train(task: &Task, steps: u32, mut objective: Option<&mut dyn Objective>) -> Result<Classifier> {
    let mut describer = Describer::new(task.format);
    let mut model = untrained(task, &mut describer);
    let mut trainer =
        Trainer::new(model.network.clone(), Optimiser::AdamW { weight_decay: WEIGHT_DECAY }, task.device)?;
    // Apart, so that a method and its control see the same labelled batches.
    let [mut viewer, mut unlabelled_viewer] =
        ["labelled views", "unlabelled views"].map(|purpose| Viewer::new(describer.clone(), task.rng(purpose)));
    let mut labelled = Shuffled::favouring_rare_classes(&task.labels, task.classes.len(), task.rng("labelled order"));
    let mut unlabelled = Shuffled::new(task.unlabelled.len(), task.rng("unlabelled order"));
    let (steps, mut dropout) = (task.scaled(steps as usize), task.rng("dropout"));
    for step in 0..steps {
        let (mut examples, drawn) = (Examples::default(), Vec::from_iter(labelled.by_ref().take(BATCH)));
        examples.add(
            &viewer.rows(&model, Some(View::Weak), drawn.iter().map(|&place| task.labelled[place])),
            drawn.iter().map(|&place| (Guess::certain(task.labels[place], task.classes.len()), 1.0)),
        );
        let progress = step as f32 / steps as f32;
        if let Some(objective) = objective.as_mut().filter(|_| !task.unlabelled.is_empty()) {
            model.network = trainer.network()?;
            let (drawn, viewer) = (unlabelled.batch(BATCH), &mut unlabelled_viewer);
            objective.extend(
                &mut Turn { model: &model, unlabelled: &task.unlabelled, drawn, progress, viewer },
                &mut examples,
            );
        }
        let rate = PEAK_RATE * ((step + 1) as f32 / RAMP_STEPS).min(1.0) * 0.5 * (1.0 + (PI * progress).cos());
        examples.learn(|batch| trainer.step(batch, rate, &mut dropout)).transpose()?;
        task.report(step + 1, steps);
    }
    model.network = trainer.network()?;
    Ok(model.into())
}

/// Rises from 0 to 1 as `progress` goes from `start` to `end`.
pub(super) fn ramp(progress: f32, start: f32, end: f32) -> f32 {
    ((progress - start) / (end - start)).clamp(0.0, 1.0)
}

fn untrained(task: &Task, describer: &mut Describer) -> Model {
    let inputs = describer.len();
    let mut rows = vec![0.0; task.labelled.len() * inputs];
    rows.chunks_exact_mut(inputs).zip(&task.labelled).for_each(|(row, window)| describer.describe(window, row));
    Model {
        network: Network::new(Architecture { inputs, classes: task.classes.len() }, &mut task.rng("initial weights")),
        standardiser: Standardiser::fit(&rows, inputs),
        classes: task.classes.to_vec(),
        format: task.format.clone(),
    }
}

const BATCH: usize = 32;
const PEAK_RATE: f32 = 0.002;
const RAMP_STEPS: f32 = 10.0;
const WEIGHT_DECAY: f32 = 0.05;
