//! Endless batches of a task's windows, and the cost of a batch's labels.

use candle_core::{Device, Tensor};
use capmatch_signals::View;
use rand::rngs::ChaCha20Rng;

use super::kernels::BATCH;
use super::network::Inputs;
use crate::batches::Shuffled;
use crate::{Result, Task};

/// The labelled batches are the same with and without unlabelled ones, so a method and its control are a fair pair.
pub struct Feed<'a> {
    task: &'a Task<'a>,
    inputs: Inputs,
    labelled: Shuffled,
    unlabelled: Shuffled,
    views: Option<ChaCha20Rng>,
}

impl<'a> Feed<'a> {
    pub fn new(task: &'a Task<'a>, inputs: &Inputs) -> Self {
        let labelled = Shuffled::new(task.labelled.len(), task.rng("labelled batches"));
        let unlabelled = Shuffled::new(task.unlabelled.len(), task.rng("unlabelled batches"));
        Self { task, inputs: inputs.clone(), labelled, unlabelled, views: None }
    }

    /// Labelled windows then come as weak views.
    pub fn with_views(self, wanted: bool) -> Self {
        Self { views: wanted.then(|| self.task.rng("labelled views")), ..self }
    }

    pub fn labelled(&mut self) -> Result<LabelledBatch> {
        let rows = self.labelled.batch(BATCH);
        let labels: Vec<usize> = rows.iter().map(|&row| self.task.labels[row]).collect();
        let one_hot = marks(self.task.classes.len(), labels.iter().map(|&label| (label, 1.0)))?;
        let shown: Vec<_> = rows.iter().map(|&row| self.shown(self.task.labelled[row])).collect();
        let windows = self.inputs.batch(shown.iter().map(Vec::as_slice))?;
        Ok(LabelledBatch { windows, labels, one_hot })
    }

    pub fn unlabelled(&mut self) -> Result<Tensor> {
        self.inputs.batch(self.unlabelled.batch(BATCH).into_iter().map(|row| self.task.unlabelled[row]))
    }

    fn shown(&mut self, window: &[f32]) -> Vec<f32> {
        let mut shown = window.to_vec();
        if let Some(rng) = &mut self.views {
            View::Weak.apply(self.task.format, window, rng, &mut shown);
        }
        shown
    }
}

pub struct LabelledBatch {
    pub windows: Tensor,
    pub labels: Vec<usize>,
    pub one_hot: Tensor,
}

/// `[1, choice, row]`: zeros, but for one (choice, value) in each row.
pub fn marks(choices: usize, rows: impl Iterator<Item = (usize, f32)>) -> Result<Tensor> {
    let mut values = vec![0.0; choices * BATCH];
    rows.enumerate().for_each(|(row, (choice, value))| values[choice * BATCH + row] = value);
    Ok(Tensor::from_vec(values, (1, choices, BATCH), &Device::Cpu)?)
}

/// The mean over rows. Both are `[1, choice, row]`.
pub fn cross_entropy(scores: &Tensor, targets: &Tensor) -> Result<Tensor> {
    Ok(((candle_nn::ops::log_softmax(scores, 1)? * targets)?.sum_all()? / -(BATCH as f64))?)
}
