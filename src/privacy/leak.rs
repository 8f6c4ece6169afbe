//! `capmatch leak`: a membership test on simulated runs.

use std::sync::Arc;

use capmatch_simulations::leak::Leak;
use capmatch_simulations::options::{Federation, Learning, Settings};
use capmatch_simulations::{Experiment, Population, Venue};

use crate::terminal::{self, Progress};

#[derive(clap::Args)]
pub struct Options {
    /// How many pairs of runs to train; each gives one guess for each client
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    pairs: u32,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    #[command(flatten)]
    learning: Learning,
    #[command(flatten)]
    federation: Federation,
}

impl Options {
    pub fn run(self) -> anyhow::Result<()> {
        anyhow::ensure!(self.learning.compare.is_empty(), "`leak` scores no comparisons; use `simulate --compare`");
        self.learning.require_deployable("`capmatch leak`")?;
        rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from)).build_global()?;
        let settings = Settings { federation: self.federation, ..self.learning.into() };
        let population = Arc::new(Population::read(&settings.learning.source)?);
        let experiment = Experiment::new(&population, &settings, Venue::Federation)?;
        experiment.warnings.iter().for_each(|warning| terminal::note(format_args!("note: {warning}")));

        let progress = Progress::new(self.pairs.into(), "pair");
        let leak = Leak::measure(&experiment, self.pairs, || progress.advance("trained and guessed"))?;
        drop(progress);
        Ok(if self.json { terminal::print_json(&leak) } else { terminal::print(leak) }?)
    }
}
