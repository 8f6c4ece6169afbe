//! `capmatch init`.

use std::net::SocketAddr;
use std::path::{self, PathBuf};

use anyhow::Context;
use capmatch_coordinator::study::{Config, Reading, Study};
use capmatch_learn::federated::{Exchange, Recipe};
use capmatch_link::server::{BindError, Sockets};

use super::State;
use crate::terminal::{note, print};

#[derive(clap::Args)]
#[group(id = "init")]
pub struct Options {
    #[command(flatten)]
    state: State,
    /// The labelled recordings: a folder of wearers' folders, or a public data set
    #[arg(long, value_name = "LABELLED")]
    data: PathBuf,
    /// The name or address that sites dial. Repeat it to put more on the certificate
    #[arg(long, value_name = "NAME", required = true)]
    host: Vec<String>,
    /// Where to listen, on both TCP and UDP. Port 0 picks a free one
    #[arg(long, value_name = "ADDR:PORT", default_value = "0.0.0.0:7443")]
    listen: SocketAddr,
    /// How many rounds to run
    #[arg(long, value_name = "N")]
    rounds: Option<u32>,
    /// The fewest sites in a round [default: 3]
    #[arg(long, value_name = "N")]
    min_clients: Option<usize>,
    /// What sites send: weights or features [default: weights]
    #[arg(long, value_name = "KIND", conflicts_with = "epsilon")]
    exchange: Option<Exchange>,
    /// Give each wearer differential privacy, with this budget for the whole study
    #[arg(long, value_name = "E")]
    epsilon: Option<f64>,
    /// The budget's delta [default: 1e-5]
    #[arg(long, value_name = "D", requires = "epsilon")]
    delta: Option<f64>,
    /// Learn from these wearers alone [default: all who are not tested]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    labelled_wearers: Vec<String>,
    /// Never train on these wearers, and score each round on them
    #[arg(long, value_name = "C,D", value_delimiter = ',')]
    test_wearers: Vec<String>,
    /// Seeds training; keys, masks and noise never come from it
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    reading: Reading,
}

impl Options {
    pub fn run(self) -> anyhow::Result<()> {
        let listen = if self.listen.port() == 0 { Sockets::bind(self.listen)?.address() } else { self.listen };
        let mut config = Config::new(self.host, listen);
        config.seed = self.seed;
        config.data.path = path::absolute(&self.data).context("--data")?;
        config.data.labelled_wearers = self.labelled_wearers;
        config.data.test_wearers = self.test_wearers;
        config.data.reading = self.reading;
        config.recipe.exchange = self.exchange.unwrap_or(config.recipe.exchange);
        config.cohort.min_clients = self.min_clients.unwrap_or(config.cohort.min_clients);
        if let Some(epsilon) = self.epsilon {
            config.set_budget(epsilon, self.delta)?;
        }
        if let Some(rounds) = self.rounds {
            (config.recipe.rounds, config.recipe.teacher_steps) = (rounds, Recipe::default().teacher_steps);
        }

        let data = config.data.read()?;
        let study = Study::create(&self.state.folder, &config)?;
        data.warnings
            .iter()
            .cloned()
            .chain(preflight(&config))
            .for_each(|warning| note(format_args!("note: {warning}")));
        let (labelled, format) = (&data.labelled, data.labelled.format());
        let windows = labelled.wearers.iter().flat_map(|wearer| &wearer.labels).flatten().count();
        print(format_args!("Labelled windows: {windows}, of {} at {} Hz", format.channels.join(", "), format.rate_hz))?;
        print(format_args!("Classes: {}", labelled.classes.join(", ")))?;
        let Recipe { exchange, rounds, private, .. } = config.effective_recipe();
        let directions = private.map(|private| format!(", along {}", private.directions));
        print(format_args!("Rounds: {rounds}, of the {exchange} exchange{}", directions.unwrap_or_default()))?;
        print(format_args!("Sites will dial {}", config.network.address()?))?;
        Ok(print(format_args!("Settings: {}", study.settings_file().display()))?)
    }
}

/// Doubts, not refusals: a study may be made on one machine and served on another.
fn preflight(config: &Config) -> Vec<String> {
    let network = &config.network;
    let mut doubts = Vec::new();
    if let Err(error @ (BindError::NotLocal { .. } | BindError::InUse { .. })) = Sockets::bind(network.listen) {
        doubts.push(format!("`serve` would fail here: {error}"));
    }
    if network.listen.ip().is_loopback() && network.address().is_ok_and(|address| !address.is_loopback()) {
        doubts.push(format!("only this machine can reach {}, though the host is {}", network.listen, network.hosts[0]));
    }
    if config.cohort.min_clients < capmatch_client::site::Policy::default().min_cohort {
        doubts.push("sites decline a round with so few clients unless they lower min_cohort in policy.toml".into());
    }
    doubts
}
