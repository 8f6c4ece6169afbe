//! Runs experiments, and keeps the work that those on one split have in common.

use std::collections::BTreeMap;

use capmatch_coordinator::teacher::Teacher;
use capmatch_methods::{Classifier, Recipe};

use crate::{Control, Error, Experiment, History, Outcome};

/// Warm starts, labels-only controls and baselines depend on the labelled windows and the seed, never on the clients.
#[derive(Default)]
pub struct Laboratory {
    split: Option<(String, u64, String)>,
    warm_teachers: BTreeMap<String, Teacher>,
    controls: BTreeMap<String, Control>,
    /// The papers' methods on labels alone. Several have the same control.
    labels_only: BTreeMap<String, Classifier>,
    baselines: BTreeMap<String, f64>,
}

/// How far a run has come.
pub enum Advance<'a> {
    /// After the warm start, and after each round.
    Round(&'a History),
    /// The share done, from 0 to 1, of a training that has no rounds.
    Training(f32),
}

impl Laboratory {
    /// Runs the experiment beside its control.
    pub fn run(&mut self, experiment: &Experiment, observe: &(dyn Fn(Advance) + Sync)) -> Result<Outcome, Error> {
        match experiment.on_one_machine() {
            Some(recipe) => self.train(experiment, recipe, &|done| observe(Advance::Training(done))),
            None => self.run_rounds(experiment, &|history| observe(Advance::Round(history))),
        }
    }

    fn train(
        &mut self,
        experiment: &Experiment,
        recipe: &Recipe,
        observe: &(dyn Fn(f32) + Sync),
    ) -> Result<Outcome, Error> {
        self.turn_to(experiment);
        let separate_control = recipe.control();
        let control = separate_control.as_ref().unwrap_or(recipe);
        let key = format!("{control:?}");
        let known = self.labels_only.get(&key).cloned();
        let labels_only = |observe| known.clone().map_or_else(|| experiment.train_on_labels(control, observe), Ok);
        let (model, control) = if separate_control.is_some() {
            let (model, control) = rayon::join(|| experiment.train(recipe, observe), || labels_only(&|_| {}));
            (model?, control?)
        } else {
            labels_only(observe).map(|model| (model.clone(), model))?
        };
        self.labels_only.insert(key, control.clone());
        Ok(Outcome {
            history: History::without_rounds(experiment, &model)?,
            control: Control(History::without_rounds(experiment, &control)?),
            model,
            transport: experiment.venue.transport().into(),
            epsilon_spent: None,
        })
    }

    fn run_rounds(&mut self, experiment: &Experiment, observe: &(dyn Fn(&History) + Sync)) -> Result<Outcome, Error> {
        let warm = self.warm_teacher(experiment)?;
        let key = experiment.recipe.teacher_key();
        let known = self.controls.get(&key).cloned();
        let twin = warm.clone();
        let (learned, control) =
            rayon::join(|| experiment.learn(warm, observe), || known.map_or_else(|| experiment.control(twin), Ok));
        let (learned, control) = (learned?, control?);
        self.controls.insert(key, control.clone());
        Ok(Outcome {
            model: learned.model.into(),
            history: learned.history,
            control,
            transport: experiment.venue.transport().into(),
            epsilon_spent: learned.epsilon_spent,
        })
    }

    pub(crate) fn warm_teacher(&mut self, experiment: &Experiment) -> Result<Teacher, Error> {
        self.turn_to(experiment);
        let key = experiment.recipe.teacher_key();
        if let Some(warm) = self.warm_teachers.get(&key) {
            return Ok(warm.clone().with_recipe(&experiment.recipe));
        }
        let warm = experiment.warm_start()?;
        self.warm_teachers.insert(key, warm.clone());
        Ok(warm)
    }

    pub(crate) fn remember(
        &mut self,
        experiment: &Experiment,
        baseline: String,
        score: impl FnOnce() -> Result<f64, Error>,
    ) -> Result<f64, Error> {
        self.turn_to(experiment);
        let score = self.baselines.get(&baseline).copied().map_or_else(score, Ok)?;
        self.baselines.insert(baseline, score);
        Ok(score)
    }

    /// Forgets what was done for another split.
    fn turn_to(&mut self, experiment: &Experiment) {
        let split = Some(experiment.settings.learning.split_key());
        if self.split != split {
            *self = Self { split, ..Self::default() };
        }
    }
}
