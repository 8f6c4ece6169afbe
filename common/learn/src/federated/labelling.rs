//! Pseudo-labels for one wearer's windows.

use std::ops::Range;

use super::moments::capped_trust;
use super::{Lesson, Part, softmax};

pub struct PseudoLabels {
    pub classes: Vec<usize>,
    /// How much each window counts: together at most one per class.
    pub weights: Vec<f32>,
}

impl PseudoLabels {
    /// Labels standardised `rows`, `[window, descriptor]`, which `chains` divide into runs in recorded order.
    ///
    /// The teacher, the pooled bank and the bank of the labelled windows vote. The last never hears from clients,
    /// which keeps errors from feeding on themselves. Nothing assumes that a wearer has every class, or equally much.
    pub fn new(lesson: &Lesson, rows: &[f32], chains: &[Range<usize>]) -> Self {
        let class_count = lesson.model.classes.len();
        let mut evidence = lesson.model.network.lengths(rows);
        evidence.iter_mut().for_each(|length| *length /= LENGTH_TEMPERATURE);
        let distances = lesson.recipe.uses(Part::Vetting).then(|| lesson.pooled.distances(rows));
        if let Some(distances) = &distances {
            for ((score, pooled), anchor) in evidence.iter_mut().zip(distances).zip(lesson.anchor.distances(rows)) {
                *score = TEACHER_SAY * *score - POOLED_SAY * pooled - ANCHOR_SAY * anchor;
            }
        }
        evidence.chunks_exact_mut(class_count).for_each(softmax);

        if lesson.recipe.uses(Part::Smoothing) {
            evidence.iter_mut().for_each(|chance| *chance += DOUBT / class_count as f32);
            for chain in chains {
                lesson.succession.smooth(&mut evidence[chain.start * class_count..chain.end * class_count]);
            }
        }

        let classes: Vec<usize> = evidence.chunks_exact(class_count).map(likeliest).collect();
        let mut trust = vec![1.0; classes.len()];
        if let Some(distances) = distances {
            trust = lesson.familiarity.of_windows(rows, &classes, chains);
            let far = FAR * lesson.pooled.typical_distance();
            for ((trust, &class), distances) in trust.iter_mut().zip(&classes).zip(distances.chunks(class_count)) {
                *trust /= 1.0 + (distances[class] / far).powi(2);
            }
        }
        Self { weights: capped_trust(&classes, class_count, &trust), classes }
    }
}

/// The index of the highest score.
pub fn likeliest(scores: &[f32]) -> usize {
    (0..scores.len()).max_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap_or(0)
}

const LENGTH_TEMPERATURE: f32 = 0.2;
const TEACHER_SAY: f32 = 0.3;
/// A likelihood would have one half. At that strength one odd window overrules its neighbours, and rare classes
/// fill with such windows.
const POOLED_SAY: f32 = 0.03;
const ANCHOR_SAY: f32 = 0.014;
/// The chance that a window's evidence is plain wrong, which lets its neighbours outvote it.
const DOUBT: f32 = 0.001;
/// A window this many typical distances from its class counts half, as it is often mislabelled.
const FAR: f32 = 3.0;
