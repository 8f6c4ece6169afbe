//! `result.json`: a finished run in figures. Scores are percentages.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::options::spelling;
use crate::recipes::Recipes;
use crate::{Error, Experiment, Outcome};

#[derive(Serialize, Deserialize)]
pub struct RunResult {
    format: u64,
    pub method: String,
    pub seed: u64,
    pub rounds: usize,
    pub seconds: f64,
    pub data: Data,
    pub wearers: Wearers,
    pub macro_f1: Scores,
    pub traffic: Traffic,
    pub privacy: Privacy,
    pub comparisons: Vec<Compared>,
    pub warnings: Vec<String>,
    pub by_wearer: Vec<WearerScores>,
    /// Round 0 is the warm start.
    pub by_round: Vec<Round>,
    pub recipe: serde_json::Value,
}

#[derive(Serialize, Deserialize)]
pub struct Data {
    pub name: String,
    pub synthetic: bool,
    pub split: String,
    pub partition: String,
}

#[derive(Serialize, Deserialize)]
pub struct Wearers {
    pub labelled: Vec<String>,
    pub clients: Vec<String>,
    pub test: Vec<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Scores {
    #[serde(rename = "final")]
    pub last: f64,
    pub labels_only: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Traffic {
    pub transport: String,
    pub up_bytes_per_client_round: u64,
    pub down_bytes_per_client_round: u64,
    pub simulated_seconds: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Privacy {
    pub secure_sum: bool,
    pub epsilon: Option<f64>,
    pub delta: Option<f64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Compared {
    pub name: String,
    pub macro_f1: f64,
}

#[derive(Serialize, Deserialize)]
pub struct WearerScores {
    pub wearer: String,
    #[serde(flatten)]
    pub scores: Scores,
}

#[derive(Serialize, Deserialize)]
pub struct Round {
    pub round: usize,
    pub macro_f1: f64,
    pub labels_only: f64,
    pub contributors: usize,
    pub up_bytes: u64,
    pub down_bytes: u64,
    pub seconds: f64,
    pub discarded: Option<String>,
}

impl RunResult {
    pub fn new(experiment: &Experiment, outcome: &Outcome, comparisons: Vec<Compared>, seconds: f64) -> Self {
        let (test, settings) = (&experiment.test, &experiment.settings);
        let (history, control) = (&outcome.history, &outcome.control.0);
        let by_round = rounds(outcome);
        let by_wearer =
            test.macro_f1_by_wearer(&history.latest).into_iter().zip(test.macro_f1_by_wearer(&control.latest));
        Self {
            format: FORMAT,
            method: spelling(settings.learning.method),
            seed: experiment.seed,
            rounds: history.rounds.len(),
            seconds,
            data: Data {
                name: experiment.population.name.clone(),
                synthetic: experiment.population.synthetic,
                split: spelling(settings.learning.roles.split),
                partition: settings.federation.partition.to_string(),
            },
            wearers: Wearers {
                labelled: experiment.labelled.wearers.iter().map(|wearer| wearer.name.clone()).collect(),
                clients: experiment.client_wearers.clone(),
                test: test.wearers.iter().map(|wearer| wearer.name.clone()).collect(),
            },
            macro_f1: Scores { last: history.last_score(), labels_only: control.last_score() },
            traffic: Traffic::of(outcome),
            privacy: Privacy {
                secure_sum: experiment.protection.secure_sum && outcome.transport != NO_TRANSPORT,
                epsilon: experiment.protection.budget.map(|budget| outcome.epsilon_spent.unwrap_or(budget.epsilon())),
                delta: experiment.protection.budget.map(|budget| budget.delta()),
            },
            comparisons,
            warnings: experiment.warnings.iter().cloned().chain(discarded_rounds(&by_round)).collect(),
            by_wearer: (test.wearers.iter().zip(by_wearer))
                .map(|(wearer, (last, labels_only))| WearerScores {
                    wearer: wearer.name.clone(),
                    scores: Scores { last, labels_only },
                })
                .collect(),
            by_round,
            recipe: Recipes { rounds: experiment.recipe.clone(), published: experiment.published.clone() }
                .fields(experiment.venue),
        }
    }

    pub(crate) fn load(path: &Path) -> Result<Self, Error> {
        let unreadable = |reason| Error::Unreadable {
            path: path.to_owned(),
            reason: format!("{reason}; remove its folder to run it again"),
        };
        let bytes = std::fs::read(path).map_err(Error::at(path))?;
        let fields: serde_json::Value = serde_json::from_slice(&bytes).map_err(unreadable)?;
        match fields["format"].as_u64() {
            Some(found) if found > FORMAT => Err(Error::NewerFormat { path: path.to_owned(), found, known: FORMAT }),
            _ => serde_json::from_value(fields).map_err(unreadable),
        }
    }

    pub fn worst_wearer(&self) -> Option<&WearerScores> {
        self.by_wearer.iter().min_by(|one, other| one.scores.last.total_cmp(&other.scores.last))
    }

    /// False for a run that had all its data on one machine.
    pub fn is_federated(&self) -> bool {
        self.traffic.transport != NO_TRANSPORT
    }
}

impl Scores {
    pub fn gain(&self) -> f64 {
        self.last - self.labels_only
    }
}

impl Traffic {
    fn of(outcome: &Outcome) -> Self {
        let rounds = || outcome.history.rounds.iter();
        let client_rounds = rounds().map(|round| round.contributors as u64).sum::<u64>().max(1);
        let summed = || rounds().filter(|round| round.contributors > 0);
        Self {
            transport: outcome.transport.clone(),
            up_bytes_per_client_round: summed().map(|round| round.up_bytes).sum::<u64>() / client_rounds,
            down_bytes_per_client_round: summed().map(|round| round.down_bytes).sum::<u64>() / client_rounds,
            simulated_seconds: (outcome.transport == SIMULATED_TRANSPORT)
                .then(|| rounds().map(|round| round.seconds).sum()),
        }
    }
}

fn rounds(outcome: &Outcome) -> Vec<Round> {
    let facts = [Default::default()].into_iter().chain(outcome.history.rounds.iter().cloned());
    let control = &outcome.control.0;
    (facts.zip(&outcome.history.scores).enumerate())
        .map(|(round, (facts, &macro_f1))| Round {
            round,
            macro_f1,
            labels_only: control.scores.get(round).copied().unwrap_or(control.last_score()),
            contributors: facts.contributors,
            up_bytes: facts.up_bytes,
            down_bytes: facts.down_bytes,
            seconds: facts.seconds,
            discarded: facts.discarded,
        })
        .collect()
}

fn discarded_rounds(rounds: &[Round]) -> Option<String> {
    let reasons: Vec<_> = rounds.iter().filter_map(|round| round.discarded.as_ref()).collect();
    let last = reasons.last()?;
    Some(format!(
        "{} of {} rounds were discarded and left the model as it was; the last: {last}",
        reasons.len(),
        rounds.len() - 1
    ))
}

pub(crate) const NO_TRANSPORT: &str = "none";
pub(crate) const SIMULATED_TRANSPORT: &str = "simulated";
const FORMAT: u64 = 1;
