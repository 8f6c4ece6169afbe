//! Experiments in one process, and what they share with `demo`.

mod run;
mod summary;
mod sweep;

use std::path::PathBuf;

use capmatch_simulations::Venue;
use capmatch_simulations::options::{Conditions, Federation, Learning, Settings};

pub use self::run::Run;

#[derive(clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "parsed once")]
pub enum Command {
    /// Run a federation in one process, on a virtual clock
    #[command(after_help = "Example: capmatch simulate --data uci-har.zip --partition dirichlet:0.3 --dropout 0.2")]
    Simulate {
        #[command(flatten)]
        options: FederationOptions,
        #[command(flatten)]
        conditions: Conditions,
    },
    /// Learn from labelled and unlabelled data on this machine, with no federation
    #[command(after_help = "Example: capmatch train --data study --labelled-wearers ada --test-wearers bo")]
    Train {
        #[command(flatten)]
        learning: Learning,
        /// How many rounds to run, for a method that has them [default: the method's]
        #[arg(long, value_name = "N", help_heading = "Method")]
        rounds: Option<u32>,
        #[command(flatten)]
        output: Output,
    },
    /// Run a grid of experiments from a file, here or on a cluster
    #[command(after_help = "Example: capmatch sweep grid.toml --data-root data")]
    Sweep(sweep::Options),
}

#[derive(clap::Args)]
pub struct FederationOptions {
    #[command(flatten)]
    learning: Learning,
    #[command(flatten)]
    federation: Federation,
    #[command(flatten)]
    output: Output,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub struct Output {
    /// Where to write the results [default: a folder under runs/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Simulate { options, conditions } => {
                Run::prepare(&options.settings(conditions), &options.output, Venue::Federation)?.complete()
            }
            Self::Train { mut learning, rounds, output } => {
                learning.set.extend(rounds.map(|rounds| format!("rounds={rounds}")));
                Run::prepare(&learning.into(), &output, Venue::OneMachine)?.complete()
            }
            Self::Sweep(options) => options.run(),
        }
    }
}

impl FederationOptions {
    pub(crate) fn settings(&self, conditions: Conditions) -> Settings {
        Settings { learning: self.learning.clone(), federation: self.federation.clone(), conditions }
    }
}

impl Output {
    fn threads(&self) -> usize {
        self.threads.map_or_else(|| std::thread::available_parallelism().map_or(1, usize::from), usize::from)
    }
}
