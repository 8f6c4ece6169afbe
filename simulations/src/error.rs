//! Why an experiment cannot run, and what to do about it.

use std::io;
use std::path::{Path, PathBuf};

use capmatch_coordinator::engine::Failure;
use capmatch_signals::counted;

use crate::population::MOST_WEARERS_HELD;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("{option}: the data has no wearer `{name}`; its wearers are {}", some_of(known))]
    UnknownWearer { option: &'static str, name: String, known: Vec<String> },
    #[error("--withhold-classes: the data has no class `{name}`; its classes are {}", some_of(known))]
    UnknownClass { name: String, known: Vec<String> },
    #[error("wearer `{wearer}` is both labelled and tested; change --labelled-wearers or --test-wearers")]
    LabelledAndTested { wearer: String },
    #[error("{option}: wearer `{wearer}` has no labelled window; name a wearer who has")]
    WearerWithoutLabels { option: &'static str, wearer: String },
    #[error(
        "the data has {} with labels, which leaves none to test on; {}",
        counted(with_labels, "wearer"),
        if *with_labels == 0 { "add diaries or a column of labels" } else { "label another, or use --split random" }
    )]
    TooFewWearers { with_labels: usize },
    #[error("no test window has a label; choose other --test-wearers, or withhold fewer classes")]
    NothingToTest,
    #[error("--split random tests on windows of every wearer, so it cannot take --test-wearers")]
    TestWearersInRandomSplit,
    #[error(
        "a federation needs {needed} clients, not {clients}; label or test fewer wearers, change --partition or --cohort, \
         or use `capmatch train`"
    )]
    TooFewClients { clients: usize, needed: usize },
    #[error("measuring the leak needs {needed} clients and has {clients}; label or test fewer wearers")]
    TooFewToHalve { clients: usize, needed: usize },
    #[error("--data synthetic:{given}: give a number of wearers from 3 to {most}")]
    SyntheticCount { given: String, most: usize },
    #[error("{purpose} would hold {wearers} synthetic wearers in memory at once; the most is {MOST_WEARERS_HELD}")]
    TooManyWearers { purpose: &'static str, wearers: usize },
    #[error("--partition sites:{sites}: the data gives only {} to fill them", counted(clients, "client"))]
    TooManySites { sites: usize, clients: usize },
    #[error("--partition unknown: the coordinator has labels for every class; name some with --withhold-classes")]
    NoUnknownClasses,
    #[error("--partition tilt: no three-axis sensor among the channels {}", some_of(channels))]
    NothingToTilt { channels: Vec<String> },
    #[error("--epsilon protects a wearer, so each must stay at one client; a pooled --partition scatters them")]
    ScatteredWearers,
    #[error("--set: the recipe has no field `{field}`; write FIELD=VALUE with one of {}", known.join(", "))]
    UnknownRecipeField { field: String, known: Vec<String> },
    #[error("the recipe's `{field}`: {reason}")]
    RecipeField { field: String, reason: serde_json::Error },
    #[error("--label-count {count}: only {available} training windows have a label")]
    TooManyLabels { count: usize, available: usize },
    #[error("--method {method} needs labels where it trains, so it runs only on one machine: use `capmatch train`")]
    NotFederated { method: String },
    #[error("--method {method} cannot be used with {what}; leave out one of the two")]
    NotForMethod { method: String, what: String },
    #[error("the classical baseline could not be fitted: {0}")]
    Classical(smartcore::error::Failed),
    #[error("the run stopped: {0}{advice}", advice = if matches!(.0, Failure::Stalled { .. }) { EASE } else { "" })]
    Stopped(Failure),
    #[error("{} holds a finished run, which is never overwritten; choose another --out", path.display())]
    Finished { path: PathBuf },
    #[error("{} already holds `{name}`; choose another --out", path.display())]
    Occupied { path: PathBuf, name: &'static str },
    #[error("{}: {reason}", path.display())]
    File { path: PathBuf, reason: io::Error },
    #[error("{}: {reason}", path.display())]
    Unreadable { path: PathBuf, reason: String },
    #[error("{} has format {found}, and this capmatch reads up to {known}; use a newer capmatch", path.display())]
    NewerFormat { path: PathBuf, found: u64, known: u64 },
    #[error("{} does not exist; name the folder that holds the sweep's data with --data-root", path.display())]
    SweepData { path: PathBuf },
    #[error("--task {task}: the sweep has {}, counted from 0", counted(tasks, "task"))]
    NoSuchTask { task: usize, tasks: usize },
    #[error("threads could not be started; ask for fewer with --threads: {0}")]
    Threads(rayon::ThreadPoolBuildError),
    #[error(transparent)]
    Signals(#[from] capmatch_signals::Error),
    #[error(transparent)]
    Method(#[from] capmatch_learn::federated::MethodError),
    #[error(transparent)]
    Published(#[from] capmatch_methods::Error),
    #[error(transparent)]
    Plan(#[from] capmatch_coordinator::engine::SettingsError),
    #[error(transparent)]
    Encoding(#[from] capmatch_privacy::EncodingError),
    #[error(transparent)]
    Budget(#[from] capmatch_privacy::BudgetError),
}

impl Error {
    pub(crate) fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        move |reason| Self::File { path: path.to_owned(), reason }
    }
}

// Not `#[from]`, which would make the cause a source too, and so print it twice.
impl From<smartcore::error::Failed> for Error {
    fn from(cause: smartcore::error::Failed) -> Self {
        Self::Classical(cause)
    }
}

impl From<rayon::ThreadPoolBuildError> for Error {
    fn from(cause: rayon::ThreadPoolBuildError) -> Self {
        Self::Threads(cause)
    }
}

/// A list short enough to read.
pub(crate) fn some_of(names: &[String]) -> String {
    match names.split_at_checked(60) {
        Some((shown, rest)) if !rest.is_empty() => format!("{} and {} more", shown.join(", "), rest.len()),
        _ => names.join(", "),
    }
}

const EASE: &str = "; ease --dropout, --availability, --stragglers or --deadline";
