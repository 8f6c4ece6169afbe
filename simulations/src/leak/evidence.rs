//! What an observer can work out from a client's recordings, the first lesson and the last.

use capmatch_learn::federated::{Corrector, Directions, Lesson, PseudoLabels};
use capmatch_signals::Unlabelled;

/// From the bank's fit, the bank's boundaries and the model. Higher suggests that the client took part.
pub type Evidence = [f32; 3];

pub struct Suspect<'a> {
    corrector: Corrector<'a>,
    /// Each wearer's standardised descriptors, and their labels under the first lesson.
    wearers: Vec<(Vec<f32>, PseudoLabels)>,
}

impl<'a> Suspect<'a> {
    pub fn new(first: &'a Lesson, wearers: &[Unlabelled]) -> Self {
        let label = |Unlabelled { windows, .. }: &Unlabelled| {
            let rows = first.model.describe(windows);
            let labels = PseudoLabels::new(first, &rows, &windows.chains());
            (rows, labels)
        };
        let directions = first.recipe.private.map_or(Directions::All, |exchange| exchange.directions);
        Self { corrector: Corrector::new(&first.bank, directions), wearers: wearers.iter().map(label).collect() }
    }

    pub fn evidence_in(&self, released: &[Lesson; 2]) -> [Evidence; 2] {
        released.each_ref().map(|last| {
            let (mut fit, mut boundaries, mut model) = (0.0, 0.0, 0.0);
            for (rows, labels) in &self.wearers {
                let count = labels.weights.iter().sum::<f32>().max(f32::MIN_POSITIVE);
                fit -= last.bank.misfit(rows, labels) / count;
                boundaries += self.corrector.agreement(rows, labels, &last.bank);
                model += sureness(last, rows, labels) / count;
            }
            let wearers = self.wearers.len().max(1) as f32;
            [fit / wearers, boundaries, model / wearers]
        })
    }
}

/// By how much each window's capsule is longer than the longest of the others, added up by weight.
fn sureness(lesson: &Lesson, rows: &[f32], labels: &PseudoLabels) -> f32 {
    let lengths = lesson.model.network.lengths(rows);
    let windows = lengths.chunks_exact(lesson.model.classes.len()).zip(&labels.classes).zip(&labels.weights);
    let margins = windows.map(|((lengths, &class), weight)| {
        let rivals = lengths[..class].iter().chain(&lengths[class + 1..]);
        weight * (lengths[class] - rivals.copied().fold(0.0, f32::max))
    });
    margins.sum()
}
