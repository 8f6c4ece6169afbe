//! The coordinator's steps: batches of labelled views and draws from the bank.

use std::f32::consts::PI;
use std::mem;
use std::ops::Range;

use capmatch_learn::Trainer;
use capmatch_learn::federated::{BATCH_SIZE, Bank, Draft, MethodError};
use capmatch_signals::{View, seeded};
use rand::RngExt;

use super::labels::Labels;

/// A stretch of training.
pub struct Course<'a> {
    pub labels: &'a Labels,
    pub bank: &'a Bank,
    pub steps: u32,
    /// Where on the cosine schedule, from 0 to 1, it begins and ends.
    pub progress: Range<f32>,
    pub seed: u64,
    /// Keeps its randomness apart from other courses'.
    pub name: String,
}

impl Course<'_> {
    /// Returns the mean margin loss. Each batch is drafted while the one before it trains.
    pub fn run(&self, trainer: &mut Trainer, mut draft: Draft) -> Result<f32, MethodError> {
        let mut picking = seeded(self.seed, &format!("{} batches", self.name));
        let mut dropout = seeded(self.seed, &format!("{} dropout", self.name));
        let chances = self.labels.class_chances();
        let mut fill = |draft: &mut Draft| {
            draft.clear();
            let classes: Vec<usize> = (0..BATCH_SIZE).map(|_| picking.sample(&chances)).collect();
            let (drawn, real) = classes.split_at((BANK_SHARE * BATCH_SIZE as f32) as usize);
            draft.push_draws(self.bank, drawn, 1.0, &mut picking);
            for &class in real {
                let view = if picking.random() { View::Weak } else { View::Timecut };
                draft.push_view(view, self.labels.pick(class, &mut picking), class, 1.0, &mut picking);
            }
        };

        let mut next = draft.clone();
        fill(&mut draft);
        let mut total = 0.0;
        for step in 0..self.steps {
            let train = || trainer.step(&draft.batch(None), self.learning_rate(step), &mut dropout);
            total += rayon::join(train, || fill(&mut next)).0?.margin;
            mem::swap(&mut draft, &mut next);
        }
        Ok(total / self.steps.max(1) as f32)
    }

    fn learning_rate(&self, step: u32) -> f32 {
        let Range { start, end } = self.progress;
        let progress = start + (end - start) * step as f32 / self.steps as f32;
        let ramp = if start > 0.0 { 1.0 } else { ((step + 1) as f32 / RAMP_STEPS).min(1.0) };
        PEAK_RATE * ramp * (LAST_SHARE + (1.0 - LAST_SHARE) * 0.5 * (1.0 + (PI * progress).cos()))
    }
}

const BANK_SHARE: f32 = 0.67;
const PEAK_RATE: f32 = 0.002;
const LAST_SHARE: f32 = 0.03;
const RAMP_STEPS: f32 = 10.0;
