//! One run, from its options to its folder.

use std::sync::Arc;
use std::time::Instant;

use capmatch_simulations::options::{Conditions, Settings};
use capmatch_simulations::{Destination, Experiment, Laboratory, Outcome, Population, RunResult, Venue};

use super::{FederationOptions, Output, summary};
use crate::terminal::{self, Progress};

pub struct Run {
    pub experiment: Experiment,
    destination: Destination,
    json: bool,
    started: Instant,
}

impl Run {
    /// Checks the options, and reads and splits the data. Nothing is written before `finish`.
    pub fn begin(options: &FederationOptions) -> anyhow::Result<Self> {
        Self::prepare(&options.settings(Conditions::default()), &options.output, Venue::Federation)
    }

    /// Runs the comparisons, writes the folder and prints the summary.
    pub fn finish(&self, outcome: Outcome) -> anyhow::Result<()> {
        self.conclude(&outcome, &mut Laboratory::default())
    }

    pub(super) fn prepare(settings: &Settings, output: &Output, venue: Venue) -> anyhow::Result<Self> {
        let started = Instant::now();
        rayon::ThreadPoolBuilder::new().num_threads(output.threads()).build_global()?;
        settings.recipe()?;
        let destination = Destination::check(output.out.as_deref())?;
        let population = Arc::new(Population::read(&settings.learning.source)?);
        let experiment = Experiment::new(&population, settings, venue)?;
        terminal::note(&experiment);
        experiment.warnings.iter().for_each(|warning| terminal::note(format_args!("note: {warning}")));
        Ok(Self { experiment, destination, json: output.json, started })
    }

    /// Does the whole run in this process.
    pub(super) fn complete(self) -> anyhow::Result<()> {
        let progress = Progress::new(self.experiment.recipe.rounds.into(), "round");
        progress.say("Training the teacher on the labelled windows");
        let mut laboratory = Laboratory::default();
        let outcome = laboratory.run(&self.experiment, &|history| match history.rounds_done() {
            0 => progress.say(history),
            _ => progress.advance(history),
        })?;
        drop(progress);
        self.conclude(&outcome, &mut laboratory)
    }

    fn conclude(&self, outcome: &Outcome, laboratory: &mut Laboratory) -> anyhow::Result<()> {
        let progress = Progress::new(self.experiment.comparison_count() as u64, "comparison");
        let comparisons = laboratory.compare(&self.experiment, |compared| {
            progress.advance(format_args!("{} {:.1}", compared.name, compared.macro_f1))
        })?;
        drop(progress);
        let result = RunResult::new(&self.experiment, outcome, comparisons, self.started.elapsed().as_secs_f64());
        let folder = self.destination.write(&self.experiment, outcome, &result)?;
        if self.json {
            terminal::note(format_args!("Written to {}", folder.display()));
            terminal::print_json(&result)?;
        } else {
            terminal::print(summary::of_run(&result, &folder))?;
        }
        Ok(())
    }
}
