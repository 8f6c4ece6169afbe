//! What the conditions mean for one client. Each draw is named, so the order of events changes none of them.

use std::fmt;
use std::time::Duration;

use capmatch_learn::federated::{Exchange, Recipe};
use capmatch_signals::seeded;
use rand::RngExt;

use crate::options::Conditions;

pub(super) struct Weather<'a> {
    pub conditions: &'a Conditions,
    pub seed: u64,
}

impl Weather<'_> {
    pub fn is_online(&self, client: &str, occasion: u64) -> bool {
        self.conditions
            .availability
            .is_none_or(|chance| self.happens(chance, format_args!("online {occasion} {client}")))
    }

    pub fn drops_out(&self, client: &str, lesson: u64) -> bool {
        self.conditions.dropout.is_some_and(|chance| self.happens(chance, format_args!("dropout {lesson} {client}")))
    }

    /// A nominal phone's time for its part of a round.
    pub fn learning_time(&self, client: &str, windows: usize, recipe: &Recipe) -> Duration {
        let steps = if recipe.exchange == Exchange::Weights { recipe.local_steps } else { 0 };
        let straggles =
            self.conditions.stragglers.is_some_and(|share| self.happens(share, format_args!("straggler {client}")));
        (WINDOW_TIME.mul_f64(windows as f64) + STEP_TIME * steps) * if straggles { STRAGGLER_SLOWDOWN } else { 1 }
    }

    pub fn upload_time(&self, bytes: usize) -> Duration {
        transfer_time(bytes, self.conditions.uplink.unwrap_or(UPLINK_MBPS))
    }

    pub fn download_time(&self, bytes: usize) -> Duration {
        transfer_time(bytes, self.conditions.downlink.unwrap_or(DOWNLINK_MBPS))
    }

    fn happens(&self, chance: f64, event: fmt::Arguments) -> bool {
        seeded(self.seed, &event.to_string()).random_bool(chance)
    }
}

impl fmt::Display for Conditions {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let settings = [
            ("cohort", self.cohort.map(f64::from)),
            ("availability", self.availability),
            ("drop-out", self.dropout),
            ("stragglers", self.stragglers),
            ("deadline in seconds", self.deadline),
        ];
        for (name, value) in settings {
            if let Some(value) = value {
                write!(formatter, "{name} {value}, ")?;
            }
        }
        let (up, down) = (self.uplink.unwrap_or(UPLINK_MBPS), self.downlink.unwrap_or(DOWNLINK_MBPS));
        write!(formatter, "links of {up} Mbit/s up and {down} down")
    }
}

fn transfer_time(bytes: usize, megabits_per_second: f64) -> Duration {
    LATENCY + Duration::from_secs_f64(bytes as f64 * 8e-6 / megabits_per_second)
}

pub(super) const LATENCY: Duration = Duration::from_millis(25);
pub(super) const COORDINATOR_TIME: Duration = Duration::from_secs(1);
/// How long a client that has left stays away, unless the round ends first. Longer than the engine waits for it.
pub(super) const ABSENCE: Duration = Duration::from_secs(300);
const WINDOW_TIME: Duration = Duration::from_millis(1);
const STEP_TIME: Duration = Duration::from_millis(100);
const STRAGGLER_SLOWDOWN: u32 = 10;
const UPLINK_MBPS: f64 = 10.0;
const DOWNLINK_MBPS: f64 = 50.0;
