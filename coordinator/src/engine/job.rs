//! The heavy work, which a driver runs wherever it keeps the teacher.

use std::collections::BTreeMap;

use bytes::Bytes;
use capmatch_learn::federated::Contribution;
use capmatch_privacy::Encoding;
use capmatch_privacy::secure_sum::coordinator::Unmasking;
use capmatch_proto::v1::{Plan, Transfer, UploadTerms, WindowTerms};

use crate::teacher::{Teacher, Verdict};

pub struct Job(pub(super) Work);

/// What a [`Job`] came to, for `Engine::handle_done`.
pub struct Done(pub(super) Outcome);

impl Job {
    pub fn run(self, teacher: &mut Teacher) -> Done {
        self.run_with(teacher)
    }

    pub(super) fn run_with(self, teacher: &mut impl Teach) -> Done {
        Done(match self.0 {
            Work::Publish => teacher.publish().map_or_else(Outcome::Failed, Outcome::Published),
            Work::Unmask(unmasking) => Outcome::Unmasked(unmasking.unmask().map_err(|error| error.to_string())),
            Work::Teach { encoding, sum, contributors } => {
                let sum = encoding
                    .decode(&sum, contributors)
                    .map(|(statistics, update)| Contribution { statistics, update })
                    .map_err(|error| error.to_string());
                teacher.teach(sum, contributors).map_or_else(Outcome::Failed, Outcome::Taught)
            }
        })
    }
}

pub(super) enum Work {
    Publish,
    Unmask(Box<Unmasking>),
    Teach { encoding: Encoding, sum: Vec<u8>, contributors: usize },
}

pub(super) enum Outcome {
    Published(Box<Published>),
    Unmasked(Result<Vec<u8>, String>),
    Taught(Taught),
    Failed(String),
}

/// A round's lesson, and the part of the plan that follows from it.
pub(super) struct Published {
    pub lesson: Bytes,
    pub plan: Plan,
}

pub(super) struct Taught {
    /// The teacher's figures, or why it discarded the sum.
    pub verdict: Result<BTreeMap<String, f64>, String>,
    pub teacher: Vec<u8>,
    pub model: Vec<u8>,
}

/// All that rounds need of a teacher, so that they can be tested without training.
pub(super) trait Teach {
    fn publish(&self) -> Result<Box<Published>, String>;

    /// An impossible sum comes as an error, and its round still counts.
    fn teach(&mut self, sum: Result<Contribution, String>, contributors: usize) -> Result<Taught, String>;
}

impl Teach for Teacher {
    fn publish(&self) -> Result<Box<Published>, String> {
        let lesson = self.lesson();
        let (layout, format) = (lesson.layout(), &lesson.model.format);
        let bytes = lesson.to_bytes();
        let plan = Plan {
            lesson: Some(Transfer::default().naming(&bytes)),
            exchange: lesson.recipe.exchange.to_string(),
            windows: Some(WindowTerms {
                channels: format.channels.clone(),
                rate_hz: format.rate_hz,
                length: format.length as u32,
                hop: format.hop as u32,
            }),
            upload: Some(UploadTerms {
                statistics: layout.statistics as u32,
                statistics_bound: layout.statistics_bound,
                update: layout.update as u32,
                update_norm: layout.update_norm,
                rotation_seed: 0,
            }),
            ..Plan::default()
        };
        Ok(Box::new(Published { lesson: bytes.into(), plan }))
    }

    fn teach(&mut self, sum: Result<Contribution, String>, contributors: usize) -> Result<Taught, String> {
        let verdict = match sum {
            Ok(sum) => match self.learn(&sum, contributors).map_err(|error| error.to_string())? {
                Verdict::Accepted(figures) => Ok(by_name(&figures)),
                Verdict::Discarded(reason) => Err(reason.to_string()),
            },
            Err(reason) => {
                self.skip_round();
                Err(reason)
            }
        };
        Ok(Taught { verdict, teacher: self.to_bytes(), model: self.model().to_bytes() })
    }
}

fn by_name(figures: &impl serde::Serialize) -> BTreeMap<String, f64> {
    let Ok(serde_json::Value::Object(fields)) = serde_json::to_value(figures) else { return BTreeMap::new() };
    fields.into_iter().filter_map(|(name, value)| Some((name, value.as_f64()?))).collect()
}
