//! `capmatch sweep`.

use std::path::{Path, PathBuf};

use anyhow::ensure;
use capmatch_signals::counted;
use capmatch_simulations::sweep::{Kubernetes, Slurm, Sweep, shell_word};

use super::{Output, summary};
use crate::terminal::{self, Progress};

#[derive(clap::Args)]
#[group(id = "sweep")]
pub struct Options {
    /// A TOML file whose keys are the options of `capmatch simulate` or `train`; a list gives a run for each value
    file: PathBuf,
    /// The folder that holds the data sets that the file names [default: the file's own]
    #[arg(long, value_name = "DIR", env = "CAPMATCH_DATA")]
    data_root: Option<PathBuf>,
    /// Print each run's task and options, and run nothing
    #[arg(long, group = "instead", conflicts_with = "json")]
    list: bool,
    /// Run only this task: the runs that share data, split and seed
    #[arg(long, value_name = "N", group = "instead", help_heading = "Clusters")]
    task: Option<usize>,
    /// Print a Slurm job array for sbatch, and run nothing
    #[arg(long, group = "instead", conflicts_with = "json", help_heading = "Clusters")]
    slurm: bool,
    /// Print a Kubernetes Indexed Job for kubectl apply, and run nothing
    #[arg(long, group = "instead", conflicts_with = "json", requires_all = ["image", "volume_claim"], help_heading = "Clusters")]
    kubernetes: bool,
    /// The container image that holds capmatch
    #[arg(long, requires = "kubernetes", help_heading = "Clusters")]
    image: Option<String>,
    /// The ReadWriteMany claim inside which --data-root and --out lie
    #[arg(long, value_name = "NAME", requires = "kubernetes", help_heading = "Clusters")]
    volume_claim: Option<String>,
    #[command(flatten)]
    output: Output,
}

impl Options {
    pub fn run(self) -> anyhow::Result<()> {
        let default_out = || Path::new("runs").join(self.file.file_stem().unwrap_or_default());
        let data_root = self.data_root.as_deref();
        let sweep = Sweep::read(&self.file, data_root, &self.output.out.clone().unwrap_or_else(default_out))?;
        let threads = self.output.threads.map_or(1, usize::from);
        if self.list {
            for (task, arguments) in sweep.list() {
                let words: Vec<_> = arguments.iter().map(|argument| shell_word(argument)).collect();
                terminal::print(format_args!("task {task}: {}", words.join(" ")))?;
            }
        } else if self.slurm {
            terminal::print(Slurm { program: &std::env::current_exe()?, data_root, threads }.script(&sweep)?)?;
        } else if let Some((image, volume_claim)) = self.image.as_ref().zip(self.volume_claim.as_ref()) {
            terminal::print(Kubernetes { image, volume_claim, data_root, threads }.manifest(&sweep)?)?;
        } else {
            self.run_here(&sweep)?;
        }
        Ok(())
    }

    fn run_here(&self, sweep: &Sweep) -> anyhow::Result<()> {
        let pending = sweep.pending(self.task)?;
        let progress = Progress::new(pending as u64, "run");
        progress.say(format_args!("Runs to do: {pending}"));
        let failures = sweep.run(self.task, self.output.threads(), &|name, result| match result {
            Ok(result) => {
                progress.advance(format_args!("{:.1} ({:+.1}) {name}", result.macro_f1.last, result.macro_f1.gain()))
            }
            Err(reason) => {
                progress.say(format_args!("error: {name}: {reason}"));
                progress.advance("failed");
            }
        })?;
        drop(progress);
        let summary = sweep.summarise()?;
        let printed = if self.output.json {
            terminal::print_json(&summary)
        } else {
            terminal::print(summary::of_sweep(&summary))
        };
        ensure!(
            failures == 0,
            "{failures} of {} failed; mend the causes above and run the sweep again",
            counted(pending, "run")
        );
        Ok(printed?)
    }
}
