//! A trained model of any method.

use std::sync::Arc;

use capmatch_learn::{Model, Prediction};
use capmatch_signals::{WindowFormat, Windows};
use rayon::prelude::*;

use crate::model_file::{self, Stored};
use crate::{Error, Result, Task};

/// A trained network other than the default one.
pub(crate) trait Scorer: Send + Sync {
    /// Its name in `catalogue.rs` and in model files.
    fn architecture(&self) -> &'static str;

    /// Up to 64 raw windows, each `[channel, time]`, to `[window, class]`. No window's result depends on another.
    fn probabilities(&self, windows: &[&[f32]]) -> Result<Vec<f32>>;

    fn store(&self) -> Result<Stored>;
}

/// Rebuilds what [`Scorer::store`] wrote. Sizes come from a file: check them against its tensors before allocating.
pub(crate) type Loader = fn(&Stored, classes: &[String], &WindowFormat) -> Result<Box<dyn Scorer>>;

#[derive(Clone)]
pub struct Classifier(Kind);

#[derive(Clone)]
enum Kind {
    Default(Arc<Model>),
    Other { classes: Vec<String>, format: WindowFormat, scorer: Arc<dyn Scorer> },
}

impl Classifier {
    /// Refuses a network with a weight that is not finite.
    pub(crate) fn new(task: &Task, scorer: impl Scorer + 'static) -> Result<Self> {
        if !scorer.store()?.is_finite() {
            return Err(Error::Diverged);
        }
        Ok(Self::of_scorer(task.classes.to_vec(), task.format.clone(), Arc::new(scorer)))
    }

    pub(crate) fn of_scorer(classes: Vec<String>, format: WindowFormat, scorer: Arc<dyn Scorer>) -> Self {
        Self(Kind::Other { classes, format, scorer })
    }

    /// Equal models give equal bytes.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        match &self.0 {
            Kind::Default(model) => Ok(model.to_bytes()),
            Kind::Other { classes, format, scorer } => {
                Ok(model_file::write(scorer.architecture(), classes, format, &scorer.store()?))
            }
        }
    }

    pub fn classes(&self) -> &[String] {
        match &self.0 {
            Kind::Default(model) => &model.classes,
            Kind::Other { classes, .. } => classes,
        }
    }

    pub fn format(&self) -> &WindowFormat {
        match &self.0 {
            Kind::Default(model) => &model.format,
            Kind::Other { format, .. } => format,
        }
    }

    /// `[window, class]`, each window judged alone. The windows must have the model's format.
    pub fn probabilities(&self, windows: &Windows) -> Result<Vec<f32>> {
        let chunks: Vec<Vec<f32>> = match &self.0 {
            Kind::Default(model) => (model.describe(windows).par_chunks(CHUNK * model.network.architecture().inputs))
                .map(|rows| {
                    model
                        .network
                        .lengths(rows)
                        .chunks(model.classes.len())
                        .flat_map(Prediction::probabilities)
                        .collect()
                })
                .collect(),
            Kind::Other { scorer, .. } => {
                let windows: Vec<_> = windows.iter().collect();
                windows.par_chunks(CHUNK).map(|windows| scorer.probabilities(windows)).collect::<Result<_>>()?
            }
        };
        let probabilities = chunks.concat();
        match probabilities.iter().all(|probability| probability.is_finite()) {
            true => Ok(probabilities),
            false => Err(capmatch_learn::Error::NotFinite { what: "model's scores" }.into()),
        }
    }

    /// The likeliest class of each window, and the first of equals.
    pub fn predict(&self, windows: &Windows) -> Result<Vec<usize>> {
        let probabilities = self.probabilities(windows)?;
        Ok(probabilities.chunks(self.classes().len()).map(|row| Prediction::from_lengths(row).class).collect())
    }
}

impl From<Model> for Classifier {
    fn from(model: Model) -> Self {
        Self(Kind::Default(Arc::new(model)))
    }
}

const CHUNK: usize = 64;
