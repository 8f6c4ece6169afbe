//! How often a model is right, and how well its confidence says so.

use capmatch_learn::Prediction;
use capmatch_learn::metrics::Confusion;
use serde::Serialize;

/// In percent.
#[derive(Serialize)]
pub struct Scores {
    pub windows: usize,
    pub macro_f1: f64,
    pub accuracy: f64,
    /// The mean.
    pub confidence: f64,
    /// The mean gap between confidence and accuracy, within equal bins of confidence.
    pub calibration_error: f64,
}

impl Scores {
    /// From each window's true class and prediction.
    pub fn of(judged: &[(usize, Prediction)]) -> Self {
        let confusion: Confusion = judged.iter().map(|(truth, prediction)| (*truth, prediction.class)).collect();
        let (mut total, mut gaps) = (0.0, [0.0; BINS]);
        for &(truth, Prediction { class, confidence }) in judged {
            let bin = ((confidence * BINS as f32) as usize).min(BINS - 1);
            gaps[bin] += f64::from(confidence) - f64::from(class == truth);
            total += f64::from(confidence);
        }
        let percent = |sum: f64| 100.0 * sum / judged.len() as f64;
        Self {
            windows: judged.len(),
            macro_f1: confusion.macro_f1(),
            accuracy: confusion.accuracy(),
            confidence: percent(total),
            calibration_error: percent(gaps.into_iter().map(f64::abs).sum()),
        }
    }
}

const BINS: usize = 15;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn too_much_confidence_and_too_little_do_not_cancel() {
        let judged = [(0, 1.0), (1, 1.0), (0, 0.5), (0, 0.5)];
        let scores = Scores::of(&judged.map(|(truth, confidence)| (truth, Prediction { class: 0, confidence })));
        assert_eq!([scores.accuracy, scores.confidence, scores.calibration_error], [75.0, 75.0, 50.0]);
    }
}
