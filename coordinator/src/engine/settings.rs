//! What a run is asked to do.

use std::time::Duration;

use capmatch_learn::federated::Recipe;
use capmatch_privacy::{Budget, LARGEST_COHORT, Spend};

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// Tells this run's messages from any other's.
    pub run: String,
    pub seed: u64,
    pub rounds: u32,
    /// The quorum: the fewest contributions in a sum.
    pub min_clients: usize,
    /// How many sites are sampled for each attempt. By default, all that are there.
    pub cohort: Option<usize>,
    /// With this many checked in, the first attempt waits for no more.
    pub expected_clients: Option<usize>,
    pub secure_sum: bool,
    /// Puts sites in fixed groups of at least this many, each summed whole or not at all.
    pub group_size: Option<usize>,
    pub budget: Option<Budget>,
    pub deadlines: Deadlines,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Deadlines {
    /// How long the first attempt waits for more sites once it has a quorum.
    pub gather: Duration,
    /// For each short stage.
    pub answer: Duration,
    /// From the assignment to the upload.
    pub learn: Duration,
    /// How long a stage that has its quorum waits for a site known to be disconnected.
    pub reconnect: Duration,
    /// How long the run goes on trying without committing a round.
    pub patience: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SettingsError {
    #[error("{setting} is {value}, but must be from {least} to {most}")]
    Range { setting: &'static str, value: usize, least: usize, most: usize },
    #[error("{setting} protects nobody without the secure sum: turn that on")]
    NeedsSecureSum { setting: &'static str },
    #[error("the {deadline} deadline is zero, which no site can meet")]
    ZeroDeadline { deadline: &'static str },
    #[error("the stored sum of the unfinished attempt has format {found}, but this release reads up to {newest}")]
    PendingTooNew { found: u32, newest: u32 },
    #[error("the stored sum of the unfinished attempt is damaged ({problem}): restore the store from a backup")]
    PendingDamaged { problem: String },
}

impl Settings {
    pub fn new(run: &str, seed: u64, recipe: &Recipe) -> Self {
        Self {
            run: run.into(),
            seed,
            rounds: recipe.rounds,
            min_clients: 3,
            cohort: None,
            expected_clients: None,
            secure_sum: true,
            group_size: None,
            budget: None,
            deadlines: Deadlines::default(),
        }
    }

    pub fn check(&self) -> Result<(), SettingsError> {
        // The masked sum of one site is its plain upload.
        let fewest = if self.secure_sum { 2 } else { 1 };
        let ranges = [
            ("min_clients", Some(self.min_clients), fewest, LARGEST_COHORT),
            ("the cohort's size", self.cohort, self.min_clients, LARGEST_COHORT),
            ("group_size", self.group_size, 1, self.cohort.unwrap_or(LARGEST_COHORT)),
        ];
        for (setting, value, least, most) in ranges {
            if let Some(value) = value.filter(|value| !(least..=most).contains(value)) {
                return Err(SettingsError::Range { setting, value, least, most });
            }
        }
        for (setting, is_set) in [("a privacy budget", self.budget.is_some()), ("group_size", self.has_groups())] {
            if is_set && !self.secure_sum {
                return Err(SettingsError::NeedsSecureSum { setting });
            }
        }
        for (deadline, length) in [("answer", self.deadlines.answer), ("learn", self.deadlines.learn)] {
            if length.is_zero() {
                return Err(SettingsError::ZeroDeadline { deadline });
            }
        }
        Ok(())
    }

    pub(super) fn has_groups(&self) -> bool {
        self.group_size.is_some_and(|size| size > 1)
    }

    pub(super) fn spend_per_round(&self) -> Option<Spend> {
        self.budget.map(|budget| budget.per_round(self.rounds))
    }
}

impl Default for Deadlines {
    fn default() -> Self {
        Self {
            gather: Duration::from_secs(10),
            answer: Duration::from_mins(1),
            learn: Duration::from_mins(30),
            reconnect: Duration::from_mins(2),
            patience: Duration::from_hours(7 * 24),
        }
    }
}
