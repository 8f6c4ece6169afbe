//! A training batch in the making, from views of real windows and draws from the bank.

use capmatch_signals::{Describer, View, WindowFormat};
use rand::Rng;

use super::Bank;
use crate::{Batch, Guidance, Model, Standardiser};

pub const BATCH_SIZE: usize = 64;

#[derive(Clone)]
pub struct Draft {
    format: WindowFormat,
    describer: Describer,
    standardiser: Standardiser,
    classes: usize,
    viewed: Vec<f32>,
    rows: Vec<f32>,
    targets: Vec<f32>,
    weights: Vec<f32>,
}

impl Draft {
    pub fn new(model: &Model) -> Self {
        Self {
            format: model.format.clone(),
            describer: Describer::new(&model.format),
            standardiser: model.standardiser.clone(),
            classes: model.classes.len(),
            viewed: vec![0.0; model.format.channels.len() * model.format.length],
            rows: Vec::new(),
            targets: Vec::new(),
            weights: Vec::new(),
        }
    }

    pub fn clear(&mut self) {
        self.rows.clear();
        self.targets.clear();
        self.weights.clear();
    }

    /// Adds a fresh view of `window`, `[channel, time]`. `weight` scales its margin loss.
    pub fn push_view(&mut self, view: View, window: &[f32], class: usize, weight: f32, rng: &mut impl Rng) {
        view.apply(&self.format, window, rng, &mut self.viewed);
        let start = self.rows.len();
        self.rows.resize(start + self.describer.len(), 0.0);
        self.describer.describe(&self.viewed, &mut self.rows[start..]);
        self.standardiser.apply(&mut self.rows[start..]);
        self.push_target(class, weight);
    }

    /// Adds a draw from the bank for each of `classes`.
    pub fn push_draws(&mut self, bank: &Bank, classes: &[usize], weight: f32, rng: &mut impl Rng) {
        bank.draw(classes, rng, &mut self.rows);
        classes.iter().for_each(|&class| self.push_target(class, weight));
    }

    pub fn batch<'a>(&'a self, guidance: Option<Guidance<'a>>) -> Batch<'a> {
        Batch { rows: &self.rows, targets: &self.targets, weights: &self.weights, guidance }
    }

    fn push_target(&mut self, class: usize, weight: f32) {
        self.targets.extend((0..self.classes).map(|other| f32::from(other == class)));
        self.weights.push(weight);
    }
}
