//! What happened in each round, and how the model scored after it.

use std::fmt;

use capmatch_coordinator::engine::RoundReport;
use capmatch_learn::Model;
use capmatch_methods::Classifier;

use crate::scoring::Answers;
use crate::{Error, Experiment};

/// The scores are for the report. Nothing that trains or stops a run reads them.
#[derive(Clone)]
pub struct History {
    /// After the warm start, then after each round.
    pub(crate) scores: Vec<f64>,
    pub(crate) rounds: Vec<RoundFacts>,
    pub(crate) latest: Answers,
}

#[derive(Clone, Debug, Default)]
pub struct RoundFacts {
    /// Clients whose upload is in the round's sum.
    pub contributors: usize,
    /// All that clients sent in the round.
    pub up_bytes: u64,
    /// All that clients received in the round.
    pub down_bytes: u64,
    /// How long the round took, on the clock that the engine ran on.
    pub seconds: f64,
    /// Why the round left the model as it was.
    pub discarded: Option<String>,
}

/// The labels-only control: the same warm teacher and as many steps, with no clients.
#[derive(Clone)]
pub struct Control(pub(crate) History);

/// A run without its control.
pub(crate) struct Learned {
    pub model: Model,
    pub history: History,
    pub epsilon_spent: Option<f64>,
}

/// A run that has ended.
pub struct Outcome {
    pub model: Classifier,
    pub history: History,
    pub control: Control,
    /// What carried the models and uploads, such as `quic`.
    pub transport: String,
    pub epsilon_spent: Option<f64>,
}

impl History {
    pub fn starting_at(experiment: &Experiment, warm: &Model) -> Self {
        let mut history = Self { scores: Vec::new(), rounds: Vec::new(), latest: Vec::new() };
        history.score(experiment, warm);
        history
    }

    /// For a model that was not trained in rounds.
    pub(crate) fn without_rounds(experiment: &Experiment, model: &Classifier) -> Result<Self, Error> {
        let latest = experiment.test.answers_of_any(model)?;
        Ok(Self { scores: vec![experiment.test.macro_f1(&latest)], rounds: Vec::new(), latest })
    }

    /// Adds a round and returns the macro-F1 of its model.
    pub fn record(&mut self, experiment: &Experiment, model: &Model, facts: RoundFacts) -> f64 {
        self.rounds.push(facts);
        self.score(experiment, model)
    }

    pub fn rounds_done(&self) -> usize {
        self.rounds.len()
    }

    pub(crate) fn last_score(&self) -> f64 {
        *self.scores.last().expect("a history starts with a score")
    }

    fn score(&mut self, experiment: &Experiment, model: &Model) -> f64 {
        self.latest = experiment.test.answers(model);
        self.scores.push(experiment.test.macro_f1(&self.latest));
        self.last_score()
    }
}

/// The latest round in a line.
impl fmt::Display for History {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "macro-F1 {:.1}", self.last_score())?;
        match self.rounds.last() {
            None => write!(formatter, " after the warm start"),
            Some(RoundFacts { discarded: Some(reason), .. }) => write!(formatter, ", round discarded: {reason}"),
            Some(RoundFacts { contributors: 0, .. }) => Ok(()),
            Some(RoundFacts { contributors, .. }) => write!(formatter, ", clients {contributors}"),
        }
    }
}

impl From<&RoundReport> for RoundFacts {
    fn from(report: &RoundReport) -> Self {
        let RoundReport { contributors, up_bytes, down_bytes, seconds, .. } = *report;
        Self { contributors, up_bytes, down_bytes, seconds, discarded: report.discarded.clone() }
    }
}
