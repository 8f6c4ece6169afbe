//! The coordinator's side of the method: warm start, lessons, and learning from each round's sum.

mod labels;
mod private;
mod scrutiny;
mod state;
#[cfg(test)]
mod tests;
mod training;

use std::ops::Range;
use std::sync::Arc;

use capmatch_learn::federated::{
    Bank, Contribution, Discriminant, Draft, Familiarity, Layout, Lesson, MethodError, Moments, Part, Recipe, Tally,
};
use capmatch_learn::{Architecture, Device, Model, Network, Optimiser, Trainer};
use capmatch_signals::{Labelled, seeded};
use serde::Serialize;

use self::labels::Labels;
pub use self::private::private_recipe;
use self::scrutiny::Fault;
use self::training::Course;

#[derive(Clone)]
pub struct Teacher {
    recipe: Recipe,
    seed: u64,
    device: Device,
    round: u32,
    labels: Arc<Labels>,
    model: Model,
    /// Empty before the first step.
    optimiser: Vec<u8>,
    /// The clients' moments, older rounds fading.
    heard: Moments,
    /// `[class, descriptor]`: how far the private exchange has moved each class. Zero in the other exchanges.
    shift: Vec<f32>,
}

/// What became of a round's sum.
#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Accepted(Figures),
    /// The round counts, and the model stays as it was.
    Discarded(String),
}

/// Mean losses of a round. The students' are zero when none trained.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Figures {
    pub teacher_margin: f32,
    pub student_margin: f32,
    pub distillation: f32,
    pub contrastive: f32,
}

impl Teacher {
    /// Trains a new network on the labelled windows alone.
    pub fn warm_start(labelled: &Labelled, recipe: &Recipe, seed: u64, device: Device) -> Result<Self, MethodError> {
        recipe.check()?;
        let labels = Labels::new(labelled, None);
        let architecture = Architecture { inputs: labels.width(), classes: labels.class_count() };
        let model = Model {
            network: Network::new(architecture, &mut seeded(seed, "initial weights")),
            standardiser: labels.standardiser.clone(),
            classes: labelled.classes.clone(),
            format: labelled.format().clone(),
        };
        let mut teacher = Self {
            recipe: recipe.clone(),
            seed,
            device,
            round: 0,
            labels: Arc::new(labels),
            model,
            optimiser: Vec::new(),
            heard: Moments::zero(architecture.inputs, architecture.classes),
            shift: vec![0.0; architecture.inputs * architecture.classes],
        };
        teacher.train("warm start".into(), recipe.warm_steps, 0.0..1.0)?;
        Ok(teacher)
    }

    /// The same teacher, going on under another recipe.
    pub fn with_recipe(self, recipe: &Recipe) -> Self {
        Self { recipe: recipe.clone(), ..self }
    }

    /// How many rounds are over.
    pub fn round(&self) -> u32 {
        self.round
    }

    pub fn recipe(&self) -> &Recipe {
        &self.recipe
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    pub fn lesson(&self) -> Lesson {
        let nothing = Moments::zero(self.labels.width(), self.labels.class_count());
        let bank = |heard| self.bank(heard, Purpose::Labelling).expect("moments are checked before they are kept");
        Lesson {
            round: self.round,
            recipe: self.recipe.clone(),
            model: self.model.clone(),
            bank: self.bank_to_draw_from(),
            pooled: Discriminant::of(&bank(&self.heard).shifted(&self.shift)),
            familiarity: Familiarity::of(&self.labels.moments),
            succession: self.labels.succession.clone(),
            anchor: Discriminant::of(&bank(&nothing)),
        }
    }

    /// Ends a round with the sum of its `contributors`' answers to [`Self::lesson`].
    pub fn learn(&mut self, sum: &Contribution, contributors: usize) -> Result<Verdict, MethodError> {
        let (mut next, tally) = match self.after_hearing(sum, contributors) {
            Ok(heard) => heard,
            Err(fault) => {
                self.skip_round();
                return Ok(Verdict::Discarded(fault.to_string()));
            }
        };
        let teacher_margin = next.finish_round()?;
        *self = next;
        let students = tally.students.round().max(1.0);
        Ok(Verdict::Accepted(Figures {
            teacher_margin,
            student_margin: tally.margin / students,
            distillation: tally.distillation / students,
            contrastive: tally.contrastive / students,
        }))
    }

    /// Ends a round that heard from nobody, with as many steps as any other: a round of the labels-only control.
    pub fn learn_alone(&mut self) -> Result<(), MethodError> {
        self.finish_round().map(drop)
    }

    /// Ends a round and changes nothing else.
    pub(crate) fn skip_round(&mut self) {
        self.round += 1;
    }

    /// This teacher with the sum's moments pooled and its students averaged, if the sum passes scrutiny.
    fn after_hearing(&self, sum: &Contribution, contributors: usize) -> Result<(Self, Tally), Fault> {
        if let Some(exchange) = self.recipe.private {
            return Ok((self.after_correcting(exchange, sum, contributors)?, Tally::default()));
        }
        let architecture = self.model.network.architecture();
        scrutiny::check_bounds(sum, &Layout::new(&self.recipe, architecture), contributors)?;
        let (tally, moments) = sum.open(architecture);
        scrutiny::check_counts(&tally, &moments, contributors)?;

        let mut next = self.clone();
        if self.recipe.uses(Part::Moments) {
            next.heard = moments.plus(MEMORY, &self.heard);
            let recall =
                |heard| Some(self.labels.recall_of_bank(&Discriminant::of(&self.bank(heard, Purpose::Drawing)?)));
            let (before, after) =
                recall(&self.heard).zip(recall(&next.heard)).ok_or(Fault::Impossible("no windows have its moments"))?;
            scrutiny::check_recall("bank", before, after)?;
        }
        let students = tally.students.round();
        if students > 0.0 && !sum.update.is_empty() {
            // Averaging cancels the students' noise and most of their length with it; the root gives that back.
            let stride = if self.recipe.uses(Part::Stride) { students.sqrt().min(LONGEST_STRIDE) } else { 1.0 };
            let parameters = self.model.network.parameters().iter().zip(&sum.update);
            let averaged = parameters.map(|(parameter, update)| parameter + stride * update / students).collect();
            next.model.network = Network::from_parameters(architecture, averaged)
                .map_err(|_| Fault::Impossible("its update is not finite"))?;
            let [before, after] = [self, &next].map(|teacher| self.labels.recall_of_network(&teacher.model.network));
            scrutiny::check_recall("averaged student", before, after)?;
        }
        Ok((next, tally))
    }

    fn finish_round(&mut self) -> Result<f32, MethodError> {
        let progress = |round: u32| (round as f32 / self.recipe.rounds as f32).min(1.0);
        let stretch = progress(self.round)..progress(self.round + 1);
        let loss = self.train(format!("round {}", self.round), self.recipe.teacher_steps, stretch)?;
        self.round += 1;
        Ok(loss)
    }

    fn train(&mut self, name: String, steps: u32, progress: Range<f32>) -> Result<f32, MethodError> {
        let optimiser = Optimiser::AdamW { weight_decay: WEIGHT_DECAY };
        let mut trainer = Trainer::new(self.model.network.clone(), optimiser, self.device)?;
        if !self.optimiser.is_empty() {
            trainer.restore_optimiser(&self.optimiser)?;
        }
        let bank = self.bank_to_draw_from();
        let course = Course { labels: &self.labels, bank: &bank, steps, progress, seed: self.seed, name };
        let loss = course.run(&mut trainer, Draft::new(&self.model))?;
        let network = trainer.network()?;
        if !loss.is_finite() || !network.parameters().iter().all(|parameter| parameter.is_finite()) {
            return Err(MethodError::Diverged);
        }
        self.optimiser = trainer.optimiser_state()?;
        self.model.network = network;
        Ok(loss)
    }

    fn bank_to_draw_from(&self) -> Bank {
        self.bank(&self.heard, Purpose::Drawing).expect("moments are checked before they are kept").shifted(&self.shift)
    }

    /// The bank of the labelled windows and `heard`. The fewer wearers stand behind a covariance, the wider its ridge.
    fn bank(&self, heard: &Moments, purpose: Purpose) -> Option<Bank> {
        let pooled = heard.plus(LABELLED_WEIGHT, &self.labels.moments);
        let per_class = |moments: &Moments| moments.counts().iter().sum::<f32>() / moments.counts().len() as f32;
        let wearers = (per_class(&self.labels.moments) + per_class(heard) * (1.0 - MEMORY)).max(1.0);
        let ridge = match purpose {
            Purpose::Drawing => DRAWING_RIDGE,
            Purpose::Labelling => LABELLING_RIDGE,
        };
        Bank::new(&pooled, LEAST_RIDGE + ridge / wearers)
    }
}

#[derive(Clone, Copy)]
enum Purpose {
    Drawing,
    Labelling,
}

/// A labelled wearer counts as this many clients.
const LABELLED_WEIGHT: f32 = 2.5;
/// How much of the earlier rounds' moments stays, so that clients who miss a round are not forgotten at once.
const MEMORY: f32 = 0.25;
const LEAST_RIDGE: f32 = 0.01;
const DRAWING_RIDGE: f32 = 0.4;
const LABELLING_RIDGE: f32 = 0.7;
const LONGEST_STRIDE: f32 = 6.0;
const WEIGHT_DECAY: f32 = 0.05;
