//! What a model makes of each window of a recording.

use std::ops::Range;

use capmatch_learn::federated::Succession;
use capmatch_methods::Classifier;
use capmatch_signals::{Recording, Report, Window, WindowFormat, Windows};

/// It holds a few numbers for each window and none of the samples: about 30 MB for a week.
pub struct Track {
    pub windows: Vec<Seen>,
    /// `[window, class]`
    pub probabilities: Vec<f32>,
    pub class_count: usize,
    pub hop_seconds: f64,
}

pub struct Seen {
    pub start_seconds: f64,
    pub continues_chain: bool,
    /// The mean acceleration, if the sensor lay still throughout.
    pub at_rest: Option<[f32; 3]>,
}

impl Track {
    pub fn recognise(recording: &Recording, model: &Classifier) -> anyhow::Result<(Self, Report)> {
        let format = model.format();
        let mut track = Self {
            windows: Vec::new(),
            probabilities: Vec::new(),
            class_count: model.classes().len(),
            hop_seconds: format.hop_seconds(),
        };
        let mut batch = Windows::new(format.clone());
        let report = recording.cut(format, |Window { values, start_seconds, continues_chain }| {
            track.windows.push(Seen { start_seconds, continues_chain, at_rest: at_rest(values, format) });
            batch.push(values, false);
            if batch.len() == BATCH {
                let full = std::mem::replace(&mut batch, Windows::new(format.clone()));
                track.probabilities.extend(model.probabilities(&full)?);
            }
            anyhow::Ok(())
        })?;
        track.probabilities.extend(model.probabilities(&batch)?);
        Ok((track, report))
    }

    pub fn probabilities(&self, window: usize) -> &[f32] {
        &self.probabilities[window * self.class_count..][..self.class_count]
    }

    /// Each window judged alone.
    pub fn classes(&self) -> Vec<usize> {
        self.probabilities.chunks_exact(self.class_count).map(likeliest).collect()
    }

    /// Each window judged by its whole chain, as if an activity lasted [`USUAL_BOUT_SECONDS`] on average.
    pub fn smoothed_classes(&self) -> Vec<usize> {
        let stay = (-self.hop_seconds / USUAL_BOUT_SECONDS).exp() as f32;
        let succession = Succession::even(self.class_count, stay);
        let mut beliefs: Vec<f32> = self.probabilities.iter().map(|probability| probability.max(1e-6)).collect();
        for Range { start, end } in self.chains() {
            succession.smooth(&mut beliefs[start * self.class_count..end * self.class_count]);
        }
        beliefs.chunks_exact(self.class_count).map(likeliest).collect()
    }

    pub fn chains(&self) -> impl Iterator<Item = Range<usize>> {
        self.windows.chunk_by(|_, next| next.continues_chain).scan(0, |end, chain| {
            *end += chain.len();
            Some(*end - chain.len()..*end)
        })
    }
}

/// The first of equals.
pub fn likeliest(beliefs: &[f32]) -> usize {
    (0..beliefs.len()).fold(0, |best, class| if beliefs[class] > beliefs[best] { class } else { best })
}

fn at_rest(window: &[f32], format: &WindowFormat) -> Option<[f32; 3]> {
    let first = format.channels.iter().position(|channel| channel == "acc_x" || channel == "linear_x")?;
    let mut axes = window.chunks_exact(format.length).skip(first).map(|axis| {
        let mean = axis.iter().sum::<f32>() / axis.len() as f32;
        let variance = axis.iter().map(|value| (value - mean).powi(2)).sum::<f32>() / axis.len() as f32;
        (variance.sqrt() < STILL_G).then_some(mean)
    });
    Some([axes.next()??, axes.next()??, axes.next()??])
}

const BATCH: usize = 1024;
const USUAL_BOUT_SECONDS: f64 = 30.0;
/// A sensor's own noise stays under this deviation.
const STILL_G: f32 = 0.013;
