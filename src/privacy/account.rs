//! `capmatch privacy`: the accountant that runs use, as a calculator.

use std::fmt;

use capmatch_privacy::{Budget, BudgetError, Spend};
use capmatch_signals::counted;
use serde::Serialize;

use crate::terminal;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true, after_help = "Example: capmatch privacy --noise-multiplier 2 --rounds 10")]
pub struct Options {
    #[command(flatten)]
    known: Known,
    /// How many rounds the wearer takes part in
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// The chance with which the guarantee may fail
    #[arg(long, value_name = "D", default_value_t = 1e-5)]
    delta: f64,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Known {
    /// The deviation of the honest sites' noise in a round's sum, over the length that a wearer is clipped to
    #[arg(long, value_name = "Z")]
    noise_multiplier: Option<f64>,
    /// Instead: find the least noise that keeps to this budget
    #[arg(long, value_name = "E")]
    epsilon: Option<f64>,
}

#[derive(Serialize)]
struct Account {
    epsilon: f64,
    delta: f64,
    noise_multiplier: f64,
    rounds: u32,
}

impl Options {
    pub fn run(self) -> anyhow::Result<()> {
        let account = self.account()?;
        Ok(if self.json { terminal::print_json(&account) } else { terminal::print(account) }?)
    }

    fn account(&self) -> Result<Account, BudgetError> {
        let (rounds, delta) = (self.rounds, Budget::check_delta(self.delta)?);
        let noise_multiplier = match self.known.epsilon {
            Some(epsilon) => Budget::new(epsilon, delta)?.per_round(rounds).noise_multiplier(),
            None => self.known.noise_multiplier.expect("clap requires one of the two"),
        };
        Ok(Account {
            epsilon: Spend::of_noise(noise_multiplier, rounds)?.epsilon(delta),
            delta,
            noise_multiplier,
            rounds,
        })
    }
}

impl fmt::Display for Account {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { epsilon, delta, noise_multiplier, rounds } = self;
        // Upwards, so that the printed guarantee holds.
        let epsilon = (epsilon * 1e4).ceil() / 1e4;
        let rounds = counted(rounds, "round");
        write!(
            formatter,
            "epsilon {epsilon} at delta {delta:e}, for a wearer who takes part in {rounds} \
             with noise multiplier {noise_multiplier:.4}"
        )
    }
}
