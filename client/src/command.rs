//! The commands of `capmatch-client`, which are also those of `capmatch client`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::bail;
use capmatch_link::files::{self, FileError};
use capmatch_link::telemetry::{LogOptions, Telemetry};
use capmatch_link::{date, hexadecimal};
use capmatch_signals::ReadOptions;

use crate::agent::{self, Recordings};
use crate::check::{Report, Verdict};
use crate::live::Watch;
use crate::membership::Membership;
use crate::personal::command::{Adapt, Ask};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make this site's key and enrol it with an invitation
    #[command(after_help = "Example: capmatch-client join north.invitation --state north")]
    Join {
        /// The file that the study team sent
        invitation: PathBuf,
        /// The folder for this site's key, policy, ledger and audit log
        #[arg(long, value_name = "DIR")]
        state: PathBuf,
    },
    /// Take part in the study until its run is over
    #[command(after_help = "Example: capmatch-client run --state north --data recordings")]
    Run {
        /// How many threads to learn on
        #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=1024))]
        threads: u16,
        #[command(flatten)]
        log: LogOptions,
        #[command(flatten)]
        site: SiteOptions,
    },
    /// Name whatever would keep this site out of the study
    #[command(after_help = "Example: capmatch-client check --state north --data recordings")]
    Check {
        /// Print the checks as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        site: SiteOptions,
    },
    /// Recognise activities and falls as samples arrive, and print them as JSON lines
    Watch(Box<Watch>),
    /// Make a personal model from one wearer's recordings, with no labels or a few. Nothing is sent
    Adapt(Box<Adapt>),
    /// List the moments most worth labelling for a personal model, as a diary to fill in
    Ask(Box<Ask>),
}

#[derive(clap::Args)]
pub struct SiteOptions {
    /// The folder that `join` made
    #[arg(long, value_name = "DIR")]
    state: PathBuf,
    /// A folder of wearers' folders, one wearer's folder, or one recording. Labels are never read
    #[arg(long, value_name = "PATH")]
    data: PathBuf,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Join { invitation, state } => {
                let earlier = Membership::load(&state).ok();
                let Membership { site, address, credentials, .. } = join(&invitation, &state)?;
                if let Some(Membership { site: earlier, .. }) = earlier.filter(|earlier| earlier.site != site) {
                    let _ = writeln!(io::stderr(), "warning: this was the folder of {earlier}, whose key is now gone");
                }
                let (key, expires) = (hexadecimal(&credentials.key.public()), date(credentials.certificate.expires()));
                let mut out = io::stdout();
                writeln!(out, "Joined the study at {address} as {site}.\nPublic key: {key}")?;
                writeln!(out, "Certificate: valid until {expires}, and renewed while the client runs.")?;
                Ok(writeln!(out, "Policy: {}", state.join("policy.toml").display())?)
            }
            Self::Run { threads, log, site } => {
                capmatch_link::exit_on_signal(|| ())?;
                let _telemetry = Telemetry::start("capmatch-client", log, tracing::Level::INFO)?;
                take_part(&site.state, Recordings::at(site.data, site.reading)?, threads.into())
            }
            Self::Check { json, site } => check(site, json),
            Self::Watch(watch) => watch.run(),
            Self::Adapt(adapt) => adapt.run(),
            Self::Ask(ask) => ask.run(),
        }
    }
}

pub fn join(invitation: &Path, state: &Path) -> anyhow::Result<Membership> {
    let parsed = files::read(invitation)?.parse().map_err(|error| FileError::invalid(invitation, error))?;
    Ok(block_on(Membership::join(parsed, state))??)
}

pub fn take_part(state: &Path, recordings: Recordings, threads: usize) -> anyhow::Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build_global()?;
    block_on(agent::run(state, recordings))??;
    tracing::info!("the run is over");
    Ok(())
}

fn check(site: SiteOptions, json: bool) -> anyhow::Result<()> {
    let report = block_on(Report::of(&site.state, site.data, site.reading))??;
    let printed = print(&report, json);
    let failed = report.checks.iter().filter(|check| check.verdict == Verdict::Failed);
    let failed: Vec<_> = failed.map(|check| format!("{}: {}", check.name, check.detail)).collect();
    if !failed.is_empty() {
        bail!("this site cannot take part yet. {}", failed.join("; "));
    }
    Ok(printed?)
}

fn print(report: &Report, json: bool) -> io::Result<()> {
    let mut out = io::stdout().lock();
    if json {
        return writeln!(out, "{}", serde_json::to_string_pretty(report)?);
    }
    report.checks.iter().try_for_each(|check| {
        let verdict = match check.verdict {
            Verdict::Ok => "ok",
            Verdict::Warning => "warning",
            Verdict::Failed => "FAILED",
        };
        writeln!(out, "{verdict:8} {:12} {}", check.name, check.detail)
    })
}

/// Does not wait for learning that nobody wants any more.
pub fn block_on<T>(work: impl Future<Output = T>) -> io::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let value = runtime.block_on(work);
    runtime.shutdown_background();
    Ok(value)
}
