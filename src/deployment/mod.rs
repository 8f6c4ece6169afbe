//! Commands that operate a study.

mod export;
mod init;
mod status;

use std::path::PathBuf;

use capmatch_coordinator::daemon;
use capmatch_coordinator::study::{Study, Term};
use capmatch_coordinator::watch::WatchOptions;
use capmatch_link::date;
use capmatch_link::telemetry::{LogOptions, Telemetry};

use crate::terminal::{note, print, print_json};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a study: its settings, its certificate authority and its store
    #[command(after_help = "Example: capmatch init study --data labelled --host study.example.org")]
    Init(init::Options),
    /// Coordinate a study, from its last committed round to its end
    #[command(after_help = "Example: capmatch serve study")]
    Serve {
        #[command(flatten)]
        state: State,
        /// How many threads to train on [default: one for each core]
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
        threads: Option<u16>,
        #[command(flatten)]
        log: LogOptions,
        #[command(flatten)]
        watch: WatchOptions,
    },
    /// Print an invitation with which one site can join once
    #[command(after_help = "Example: capmatch invite study north > north.invitation")]
    Invite {
        #[command(flatten)]
        state: State,
        /// The site's name
        site: String,
        /// How long the invitation lasts
        #[arg(long, value_name = "TIME", default_value = "7 days")]
        expires: Term,
    },
    /// Show a study's round, phase and sites
    #[command(after_help = "Example: capmatch status study --json")]
    Status {
        #[command(flatten)]
        state: State,
        /// Print the status as JSON
        #[arg(long)]
        json: bool,
    },
    /// Shut a site out, and withdraw its invitations
    #[command(after_help = "Example: capmatch revoke study north")]
    Revoke {
        #[command(flatten)]
        state: State,
        /// The site's name
        site: String,
    },
    /// Write a study's model to a file, or a model as ONNX
    Export(export::Options),
    /// Copy a study, even while it runs, to a folder that can be served in its place
    #[command(after_help = "Example: capmatch backup study --out study-copy")]
    Backup {
        #[command(flatten)]
        state: State,
        /// The folder to make
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Take part in a study as a site
    #[command(subcommand)]
    Client(capmatch_client::command::Command),
}

#[derive(clap::Args)]
pub struct State {
    /// The study's folder
    #[arg(value_name = "STATE")]
    folder: PathBuf,
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Init(options) => options.run()?,
            Self::Serve { state, threads, log, watch } => {
                capmatch_link::exit_on_signal(|| ())?;
                let _telemetry = Telemetry::start("capmatch-coordinator", log, tracing::Level::INFO)?;
                rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, usize::from)).build_global()?;
                daemon::serve(&state.open()?, &watch)?;
            }
            Self::Invite { state, site, expires } => invite(&state.open()?, &site, expires)?,
            Self::Status { state, json: true } => print_json(&state.open()?.status()?)?,
            Self::Status { state, json: false } => print(status::describe(&state.open()?.status()?))?,
            Self::Revoke { state, site } => {
                Study::revoke(&state.folder, &site)?;
                print(format_args!("Revoked {site}."))?;
            }
            Self::Export(options) => options.run()?,
            Self::Backup { state, out } => {
                state.open()?.back_up(&out)?;
                print(format_args!(
                    "Copied the study to {}. It holds the authority's key: keep it private.",
                    out.display()
                ))?;
            }
            Self::Client(command) => command.run()?,
        }
        Ok(())
    }
}

impl State {
    fn open(&self) -> anyhow::Result<Study> {
        Ok(Study::open(&self.folder)?)
    }
}

fn invite(study: &Study, site: &str, term: Term) -> anyhow::Result<()> {
    let invitation = study.invite(site, term)?;
    if study.store().site(site)?.is_some_and(|site| !site.revoked) {
        note(format_args!("note: {site} has joined before; using this invitation will replace its key"));
    }
    let expires = date(invitation.credentials.certificate.expires());
    note(format_args!("Whoever first uses this invitation, before {expires}, joins as {site}: send it privately."));
    Ok(print(invitation)?)
}
