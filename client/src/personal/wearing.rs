//! What a model and a few labels together make of one wearer's windows.

use std::ops::Range;

use capmatch_learn::federated::{Succession, likeliest};
use capmatch_learn::{Model, Prediction, Result};
use capmatch_signals::Windows;

use super::neighbours::Neighbours;
use super::training;

/// One wearer's windows as a model sees them. The work grows with the square of their number.
pub struct Wearing<'a> {
    model: &'a Model,
    chains: Vec<Range<usize>>,
    /// Standardised descriptors, `[window, input]`.
    rows: Vec<f32>,
    /// `[window, class]`
    probabilities: Vec<f32>,
    neighbours: Neighbours,
}

/// A few seconds that seem to be of one activity.
#[derive(Clone, Debug, PartialEq)]
pub struct Moment {
    pub windows: Range<usize>,
    pub guess: usize,
}

impl<'a> Wearing<'a> {
    /// Enough to adapt to, and it takes seconds.
    pub const MOST_WINDOWS: usize = 4096;

    pub fn new(model: &'a Model, windows: &Windows) -> Result<Self> {
        model.check_windows(windows.format())?;
        let (rows, chains) = (model.describe(windows), windows.chains());
        let lengths = model.network.lengths(&rows);
        let probabilities = lengths.chunks_exact(model.classes.len()).flat_map(Prediction::probabilities).collect();
        let neighbours = Neighbours::find(&rows, model.network.architecture().inputs, &chains);
        Ok(Self { model, chains, rows, probabilities, neighbours })
    }

    /// The model, trained on what it and the `labels`, one for each window, make of this wearer.
    pub fn adapt(&self, labels: &[Option<usize>]) -> Result<Model> {
        let classes = self.classes_to_learn(&self.evidence(labels));
        let classes: Vec<usize> = labels.iter().zip(classes).map(|(label, class)| label.unwrap_or(class)).collect();
        Ok(Model { network: training::train(&self.model.network, &self.rows, &classes)?, ..self.model.clone() })
    }

    /// At most `count` unlabelled moments, the most worth labelling first: each settles the most doubt that is left.
    pub fn moments_to_label(&self, labels: &[Option<usize>], count: usize) -> Vec<Moment> {
        let evidence = self.evidence(labels);
        let classes = self.smoothed_classes(evidence.clone());
        let by_window = evidence.chunks_exact(self.model.classes.len()).zip(&classes);
        let mut doubts: Vec<f32> = by_window.map(|(evidence, &class)| 1.0 - evidence[class]).collect();
        // The doubt that the model has of every window would favour whatever is commonest.
        let unlabelled = doubts.iter().zip(labels).filter(|(_, label)| label.is_none());
        let least = unlabelled.map(|(doubt, _)| *doubt).fold(1.0, f32::min);
        doubts.iter_mut().for_each(|doubt| *doubt = (*doubt - least).max(0.0));

        let with_ties = |moment: Moment| (self.neighbours.ties(&Vec::from_iter(moment.windows.clone()), &[]), moment);
        let mut candidates: Vec<_> = self.moments(&classes, labels).into_iter().map(with_ties).collect();
        let mut chosen = Vec::new();
        while chosen.len() < count && !candidates.is_empty() {
            let settled = |ties: &[f32]| ties.iter().zip(&doubts).map(|(tie, doubt)| tie * doubt).sum();
            let best = likeliest(&candidates.iter().map(|(ties, _)| settled(ties)).collect::<Vec<f32>>());
            let (ties, moment) = candidates.swap_remove(best);
            doubts.iter_mut().zip(ties).for_each(|(doubt, tie)| *doubt *= (1.0 - tie / SETTLING_TIE).max(0.0));
            chosen.push(moment);
        }
        chosen
    }

    /// `[window, class]`. Labels take over from the model as far as a window is tied to them.
    fn evidence(&self, labels: &[Option<usize>]) -> Vec<f32> {
        let class_count = self.model.classes.len();
        let labelled = || (0..labels.len()).filter(|&window| labels[window].is_some());
        let ties_to = |class: usize| {
            let (own, others): (Vec<_>, Vec<_>) = labelled().partition(|&window| labels[window] == Some(class));
            self.neighbours.ties(&own, &others)
        };
        let ties: Vec<Vec<f32>> = (0..class_count).map(ties_to).collect();
        let mut evidence = self.probabilities.clone();
        for (window, chances) in evidence.chunks_exact_mut(class_count).enumerate() {
            let tie: f32 = ties.iter().map(|ties| ties[window]).sum();
            for (chance, ties) in chances.iter_mut().zip(&ties) {
                *chance = tie * ties[window] + (1.0 - tie * tie) * *chance + LEAST_CHANCE;
            }
        }
        evidence
    }

    /// Smoothed, except where the activity changes: brief ones, such as standing up, lie there and would be lost.
    fn classes_to_learn(&self, evidence: &[f32]) -> Vec<usize> {
        let smoothed = self.smoothed_classes(evidence.to_vec());
        let mut classes: Vec<usize> = evidence.chunks_exact(self.model.classes.len()).map(likeliest).collect();
        for chain in &self.chains {
            for window in chain.clone() {
                let near =
                    window.saturating_sub(EDGE_WINDOWS).max(chain.start)..chain.end.min(window + EDGE_WINDOWS + 1);
                if smoothed[near].iter().all(|&class| class == smoothed[window]) {
                    classes[window] = smoothed[window];
                }
            }
        }
        classes
    }

    fn smoothed_classes(&self, mut evidence: Vec<f32>) -> Vec<usize> {
        let class_count = self.model.classes.len();
        let succession = Succession::even(class_count, STAY);
        for chain in &self.chains {
            succession.smooth(&mut evidence[chain.start * class_count..chain.end * class_count]);
        }
        evidence.chunks_exact(class_count).map(likeliest).collect()
    }

    fn moments(&self, classes: &[usize], labels: &[Option<usize>]) -> Vec<Moment> {
        let mut moments = Vec::new();
        for chain in &self.chains {
            let mut start = chain.start;
            for run in classes[chain.clone()].chunk_by(|a, b| a == b).flat_map(|run| run.chunks(MOMENT_WINDOWS)) {
                moments.push(Moment { windows: start..start + run.len(), guess: run[0] });
                start += run.len();
            }
        }
        // A person cannot tell what they did in a shorter one.
        let shortest = moments.iter().map(|moment| moment.windows.len()).max().unwrap_or(0).min(MOMENT_WINDOWS - 1);
        moments.retain(|Moment { windows, .. }| {
            windows.len() >= shortest && labels[windows.clone()].iter().all(Option::is_none)
        });
        moments
    }
}

const EDGE_WINDOWS: usize = 2;
const MOMENT_WINDOWS: usize = 4;
/// A window tied this strongly to a moment needs no answer of its own.
const SETTLING_TIE: f32 = 0.5;
/// The chance that an activity goes on into the next window.
const STAY: f32 = 0.9;
const LEAST_CHANCE: f32 = 1e-5;
