//! A trained model: everything needed to get from a window of samples to an activity.

mod file;
#[cfg(test)]
mod tests;

use capmatch_kernels::layout::Layout;
use capmatch_kernels::{Instructions, Single, Weights};
use capmatch_signals::{Describer, WindowFormat, Windows};
use rayon::prelude::*;

use crate::{Error, Network, Result, Standardiser};

#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub network: Network,
    pub standardiser: Standardiser,
    pub classes: Vec<String>,
    pub format: WindowFormat,
}

impl Model {
    /// Refuses windows of other channels, rate or length than the model was trained on. The hop may differ.
    pub fn check_windows(&self, format: &WindowFormat) -> Result<()> {
        if *format == (WindowFormat { hop: format.hop, ..self.format.clone() }) {
            return Ok(());
        }
        let text = |format: &WindowFormat| {
            format!("{} samples of {} at {} Hz", format.length, format.channels.join(", "), format.rate_hz)
        };
        Err(Error::OtherWindows { expected: text(&self.format), actual: text(format) })
    }

    /// Standardised descriptors, `[window, input]`. The windows must pass [`Self::check_windows`].
    pub fn describe(&self, windows: &Windows) -> Vec<f32> {
        let inputs = self.network.architecture().inputs;
        let mut rows = vec![0.0; windows.len() * inputs];
        rows.par_chunks_mut(CHUNK * inputs).enumerate().for_each_init(
            || Describer::new(&self.format),
            |describer, (chunk, rows)| self.describe_from(windows, chunk * CHUNK, describer, rows),
        );
        rows
    }

    /// Judges each window alone. The windows must pass [`Self::check_windows`].
    pub fn predict(&self, windows: &Windows) -> Vec<Prediction> {
        let architecture = self.network.architecture();
        let mut predictions = vec![Prediction { class: 0, confidence: 0.0 }; windows.len()];
        predictions.par_chunks_mut(CHUNK).enumerate().for_each_init(
            || (Describer::new(&self.format), Vec::new()),
            |(describer, rows), (chunk, predictions)| {
                rows.resize(predictions.len() * architecture.inputs, 0.0);
                self.describe_from(windows, chunk * CHUNK, describer, rows);
                let lengths = self.network.lengths(rows);
                for (prediction, lengths) in predictions.iter_mut().zip(lengths.chunks(architecture.classes)) {
                    *prediction = Prediction::from_lengths(lengths);
                }
            },
        );
        predictions
    }

    fn describe_from(&self, windows: &Windows, first: usize, describer: &mut Describer, rows: &mut [f32]) {
        for (index, row) in rows.chunks_exact_mut(self.network.architecture().inputs).enumerate() {
            describer.describe(windows.window(first + index), row);
        }
        self.standardiser.apply(rows);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prediction {
    /// An index into [`Model::classes`].
    pub class: usize,
    /// The chance that the class is right, for a wearer whom the model has not met.
    pub confidence: f32,
}

impl Prediction {
    /// Of the softmax over the log-odds of capsule lengths. It was fitted on wearers who are in no test set.
    pub const TEMPERATURE: f32 = 1.15;

    /// The first of the longest capsules.
    pub fn from_lengths(lengths: &[f32]) -> Self {
        let class = (0..lengths.len()).fold(0, |best, class| if lengths[class] > lengths[best] { class } else { best });
        Self {
            class,
            confidence: tempered_odds(lengths[class]) / lengths.iter().copied().map(tempered_odds).sum::<f32>(),
        }
    }

    /// The confidence that each class would have.
    pub fn probabilities(lengths: &[f32]) -> impl Iterator<Item = f32> {
        let total: f32 = lengths.iter().copied().map(tempered_odds).sum();
        lengths.iter().map(move |&length| tempered_odds(length) / total)
    }
}

/// The margin loss crowds lengths near 0.1 and 0.9, where small differences tell most. Odds spread them out again.
fn tempered_odds(length: f32) -> f32 {
    let length = length.clamp(1e-4, 1.0 - 1e-4);
    (length / (1.0 - length)).powf(Prediction::TEMPERATURE.recip())
}

/// Classifies one window at a time with the least delay. Its lengths differ from a batch's only by rounding.
pub struct Recogniser {
    describer: Describer,
    standardiser: Standardiser,
    network: Single,
    row: Vec<f32>,
    lengths: Vec<f32>,
}

impl Recogniser {
    pub fn new(model: &Model) -> Self {
        let layout = &Layout::new(model.network.architecture());
        Self {
            describer: Describer::new(&model.format),
            standardiser: model.standardiser.clone(),
            network: Single::new(Weights {
                instructions: Instructions::best(),
                layout,
                parameters: model.network.parameters(),
            }),
            row: vec![0.0; model.network.architecture().inputs],
            lengths: vec![0.0; layout.architecture.classes],
        }
    }

    /// `window` is `[channel, time]` in the model's format.
    pub fn predict(&mut self, window: &[f32]) -> Prediction {
        self.describer.describe(window, &mut self.row);
        self.standardiser.apply(&mut self.row);
        self.network.lengths(&self.row, &mut self.lengths);
        Prediction::from_lengths(&self.lengths)
    }
}

/// Windows in one parallel task.
const CHUNK: usize = 64;
