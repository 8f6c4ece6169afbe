//! One run, from its options to its folder.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use capmatch_simulations::options::{Conditions, Settings};
use capmatch_simulations::{Advance, Destination, Experiment, Laboratory, Outcome, Population, RunResult, Venue};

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
        let settings = options.settings(Conditions::default());
        settings.learning.require_deployable("`capmatch demo`")?;
        Self::prepare(&settings, &options.output, Venue::Federation)
    }

    /// Runs the comparisons, writes the folder and prints the summary.
    pub fn finish(&self, outcome: Outcome) -> anyhow::Result<()> {
        self.conclude(&outcome, &mut Laboratory::default())
    }

    pub(super) fn prepare(settings: &Settings, output: &Output, venue: Venue) -> anyhow::Result<Self> {
        let started = Instant::now();
        rayon::ThreadPoolBuilder::new().num_threads(output.threads()).build_global()?;
        settings.check(venue)?;
        let destination = Destination::check(output.out.as_deref())?;
        let population = Arc::new(Population::read(&settings.learning.source)?);
        let experiment = Experiment::new(&population, settings, venue)?;
        terminal::note(&experiment);
        experiment.warnings.iter().for_each(|warning| terminal::note(format_args!("note: {warning}")));
        Ok(Self { experiment, destination, json: output.json, started })
    }

    /// Does the whole run in this process.
    pub(super) fn complete(self) -> anyhow::Result<()> {
        let progress = match self.experiment.rounds() {
            Some(rounds) => {
                let progress = Progress::new(rounds.into(), "round");
                progress.say("Training the teacher on the labelled windows");
                progress
            }
            None => Progress::new(TRAINING_STAGES, "training"),
        };
        let stages_shown = AtomicU64::new(0);
        let mut laboratory = Laboratory::default();
        let outcome = laboratory.run(&self.experiment, &|advance| match advance {
            Advance::Round(history) if history.rounds_done() == 0 => progress.say(history),
            Advance::Round(history) => progress.advance(history),
            Advance::Training(done) => {
                let stages = (done * TRAINING_STAGES as f32) as u64;
                for stage in stages_shown.fetch_max(stages, Ordering::Relaxed)..stages {
                    progress.advance(format_args!("{}%", 100 * (stage + 1) / TRAINING_STAGES));
                }
            }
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

const TRAINING_STAGES: u64 = 10;
