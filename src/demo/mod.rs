//! A real federation on loopback: a study as a team would deploy it, with a process for each site.

mod fleet;
mod site;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::ensure;
use capmatch_coordinator::daemon::{Daemon, Observer};
use capmatch_coordinator::engine::{RoundReport, Status};
use capmatch_coordinator::store::ServeLock;
use capmatch_coordinator::study::{Config, Study};
use capmatch_learn::Model;
use capmatch_link::Transport;
use capmatch_link::server::Sockets;
use capmatch_link::telemetry::{LogOptions, Telemetry};
use capmatch_simulations::{Experiment, History, Outcome};

use self::fleet::Fleet;
use crate::experiments::{FederationOptions, Run};
use crate::terminal::Progress;

#[derive(clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "parsed once")]
pub enum Command {
    /// Run a real federation on this machine: a coordinator, a process for each client, and mutual TLS between them
    #[command(after_help = "Example: capmatch demo --data uci-har.zip --labelled-wearers 22,27")]
    Demo {
        /// The loopback port to use, for both TCP and UDP [default: a free one]
        #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
        port: u16,
        #[command(flatten)]
        options: FederationOptions,
    },
    /// One of the demo's sites
    #[command(hide = true)]
    DemoClient { folder: PathBuf },
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo { port, options } => {
                let sockets = Sockets::bind(SocketAddr::from(([127, 0, 0, 1], port)))?;
                let _telemetry =
                    Telemetry::start("capmatch-coordinator", LogOptions::default(), tracing::Level::ERROR)?;
                let run = Run::begin(&options)?;
                run.finish(demonstrate(&run.experiment, sockets)?)
            }
            Self::DemoClient { folder } => site::run(&folder),
        }
    }
}

fn demonstrate(experiment: &Experiment, sockets: Sockets) -> anyhow::Result<Outcome> {
    let clients = experiment.clients.len();
    ensure!(
        clients <= MOST_CLIENTS,
        "demo starts a process for each client, up to {MOST_CLIENTS}, and this run has {clients}: use `capmatch \
         simulate`, or --partition sites:N"
    );
    let progress = Progress::new(experiment.recipe.rounds.into(), "round");
    progress.say("Training the teacher on the labelled windows");
    let warm = experiment.warm_start()?;

    let fleet = Fleet::new()?;
    let address = sockets.address();
    let study = Study::create(&fleet.study_folder(), &Config::new(vec![address.ip().to_string()], address))?;
    let lock = ServeLock::acquire(study.folder())?;
    let daemon = Daemon::start(&study, &lock, sockets)?;
    progress.say(format_args!("Starting {clients} clients, which dial {address} with certificates of their own"));
    (0..clients).try_for_each(|client| fleet.launch(experiment, client, &study))?;

    let mut plan = experiment.plan();
    plan.deadlines.gather = GATHER;
    plan.deadlines.reconnect = RECONNECT;
    let history = History::starting_at(experiment, warm.model());
    progress.say(&history);
    let mut follower =
        Follower { experiment, fleet: &fleet, progress, history, quorum: plan.min_clients, epsilon: None };
    daemon.run(plan, warm.clone(), &mut follower, FAREWELL)?;

    let Follower { progress, history, epsilon, .. } = follower;
    let used_grpc = study.status()?.clients.iter().any(|client| client.transport == Some(Transport::Grpc));
    let transport = if used_grpc { Transport::Grpc } else { Transport::Quic }.to_string();
    let model = study.model(None)?;
    drop(fleet);
    progress.say("Training the labels-only control");
    Ok(Outcome { model: model.into(), history, control: experiment.control(warm)?, transport, epsilon_spent: epsilon })
}

struct Follower<'a> {
    experiment: &'a Experiment,
    fleet: &'a Fleet,
    progress: Progress,
    history: History,
    quorum: usize,
    epsilon: Option<f64>,
}

impl Observer for Follower<'_> {
    fn score(&mut self, report: Option<&RoundReport>, model: &Model) -> Option<f64> {
        let report = report?;
        let score = self.history.record(self.experiment, model, report.into());
        self.progress.advance(&self.history);
        self.epsilon = report.epsilon;
        Some(score)
    }

    /// A deployment would wait for sites to return or relent. Here none ever will.
    fn reason_to_give_up(&mut self, status: &Status) -> Option<String> {
        for (site, how) in self.fleet.collect_stopped() {
            self.progress.say(format_args!("Client {site} stopped ({how})"));
        }
        let running = self.fleet.running();
        let willing = running.iter().filter(|site| !status.declined.contains_key(*site)).count();
        let is_hopeless = willing < self.quorum && status.round < status.rounds;
        is_hopeless.then(|| {
            let why = status.declined.iter().next().map(|(site, reason)| format!("; {site} declined: {reason}"));
            format!("a round needs {} clients, and {willing} can take part{}", self.quorum, why.unwrap_or_default())
        })
    }
}

const MOST_CLIENTS: usize = 200;
const GATHER: Duration = Duration::from_secs(60);
const RECONNECT: Duration = Duration::from_secs(2);
const FAREWELL: Duration = Duration::from_secs(1);
