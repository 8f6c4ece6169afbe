//! What sets the rivals apart: the rows that each adds to a batch of the default network.

use capmatch_learn::{Batch, Model, Prediction};
use capmatch_signals::{Describer, View};
use rand::rngs::ChaCha20Rng;

pub(crate) trait Objective {
    /// Adds rows made from the turn's unlabelled windows. At a client, `examples` starts empty.
    fn extend(&mut self, turn: &mut Turn, examples: &mut Examples);
}

/// One step's unlabelled windows, and the means to look at them.
pub(crate) struct Turn<'a> {
    /// As it is before the step.
    pub model: &'a Model,
    pub unlabelled: &'a [&'a [f32]],
    /// Places in `unlabelled`.
    pub drawn: Vec<usize>,
    /// The share of the training that is done. Clients start from a trained teacher, so there it is 1.
    pub progress: f32,
    pub viewer: &'a mut Viewer,
}

impl Turn<'_> {
    /// `[drawn, descriptor]`, of a fresh view of each window or of the window itself.
    pub fn rows(&mut self, view: Option<View>) -> Vec<f32> {
        self.viewer.rows(self.model, view, self.drawn.iter().map(|&place| self.unlabelled[place]))
    }

    /// What the model makes of [`Self::rows`].
    pub fn guesses(&mut self, view: Option<View>) -> Vec<Guess> {
        Guess::of(self.model, &self.rows(view))
    }
}

/// Turns windows into standardised descriptors.
pub(crate) struct Viewer {
    describer: Describer,
    pub rng: ChaCha20Rng,
}

impl Viewer {
    pub fn new(describer: Describer, rng: ChaCha20Rng) -> Self {
        Self { describer, rng }
    }

    pub fn rows<'a>(
        &mut self,
        model: &Model,
        view: Option<View>,
        windows: impl Iterator<Item = &'a [f32]>,
    ) -> Vec<f32> {
        let (mut rows, mut viewed) = (Vec::new(), vec![0.0; model.format.values()]);
        for window in windows {
            match view {
                Some(view) => view.apply(&model.format, window, &mut self.rng, &mut viewed),
                None => viewed.copy_from_slice(window),
            }
            let start = rows.len();
            rows.resize(start + self.describer.len(), 0.0);
            self.describer.describe(&viewed, &mut rows[start..]);
        }
        model.standardiser.apply(&mut rows);
        rows
    }
}

/// A probability for each class.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Guess(pub Vec<f32>);

impl Guess {
    pub fn of(model: &Model, rows: &[f32]) -> Vec<Self> {
        model.network.lengths(rows).chunks(model.classes.len()).map(Self::from_lengths).collect()
    }

    /// A softmax so sharp that capsules at their margins pass a threshold of 0.95.
    pub fn from_lengths(lengths: &[f32]) -> Self {
        Self(lengths.iter().map(|length| length.exp()).collect()).sharpened(LENGTH_TEMPERATURE)
    }

    pub fn certain(class: usize, classes: usize) -> Self {
        Self((0..classes).map(|other| f32::from(other == class)).collect())
    }

    pub fn class(&self) -> usize {
        Prediction::from_lengths(&self.0).class
    }

    pub fn confidence(&self) -> f32 {
        self.0[self.class()]
    }

    pub fn hardened(&self) -> Self {
        Self::certain(self.class(), self.0.len())
    }

    pub fn sharpened(&self, temperature: f32) -> Self {
        let most = self.confidence();
        let powers: Vec<f32> = self.0.iter().map(|chance| (chance / most).powf(temperature.recip())).collect();
        let total: f32 = powers.iter().sum();
        Self(powers.into_iter().map(|power| power / total).collect())
    }
}

/// A batch in the making, whose loss is a sum of means: one for each call of [`Self::add`].
#[derive(Clone, Default)]
pub(crate) struct Examples {
    pub rows: Vec<f32>,
    pub targets: Vec<f32>,
    pub weights: Vec<f32>,
}

impl Examples {
    /// Adds `[row, descriptor]`, each with a target and a weight. A row of weight zero counts in the mean, and costs
    /// no arithmetic.
    pub fn add(&mut self, rows: &[f32], targets: impl ExactSizeIterator<Item = (Guess, f32)>) {
        let count = targets.len();
        for (row, (target, weight)) in rows.chunks_exact(rows.len() / count).zip(targets) {
            if weight > 0.0 {
                self.rows.extend(row);
                self.targets.extend(target.0);
                self.weights.push(weight / count as f32);
            }
        }
    }

    /// Calls `step` unless there are no rows.
    pub fn learn<T>(mut self, step: impl FnOnce(&Batch) -> T) -> Option<T> {
        // A batch's loss is divided by its rows.
        let count = self.weights.len();
        self.weights.iter_mut().for_each(|weight| *weight *= count as f32);
        let batch = Batch { rows: &self.rows, targets: &self.targets, weights: &self.weights, guidance: None };
        (count > 0).then(|| step(&batch))
    }
}

const LENGTH_TEMPERATURE: f32 = 0.1;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn capsules_at_their_margins_pass_the_usual_threshold_with_many_classes() {
        let lengths: Vec<f32> = (0..50).map(|class| if class == 7 { 0.9 } else { 0.1 }).collect();
        let guess = Guess::from_lengths(&lengths);
        assert!(guess.class() == 7 && guess.confidence() > 0.95);
        assert!(Guess::from_lengths(&[0.6, 0.4]).confidence() < 0.95);
    }

    #[test]
    fn a_masked_row_is_left_out_but_still_divides_the_loss() {
        let mut examples = Examples::default();
        examples.add(&[1.0, 2.0], [(Guess::certain(0, 2), 1.0)].into_iter());
        examples.add(&[3.0, 4.0, 5.0, 6.0], [0.0, 1.0].map(|weight| (Guess::certain(1, 2), weight)).into_iter());
        let seen = examples.learn(|batch| [batch.rows, batch.targets, batch.weights].map(<[f32]>::to_vec));
        assert_eq!(seen, Some([vec![1.0, 2.0, 5.0, 6.0], vec![1.0, 0.0, 0.0, 1.0], vec![2.0, 1.0]]));
    }
}
