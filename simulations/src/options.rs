//! What a user can say about an experiment. The command line and sweep files share these definitions.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use clap::{Args, ValueEnum};

pub use crate::method::Method;
use crate::partition::Partition;
use crate::population::Source;

/// One experiment, whole.
#[derive(Args, Clone, Debug)]
pub struct Settings {
    #[command(flatten)]
    pub learning: Learning,
    #[command(flatten)]
    pub federation: Federation,
    #[command(flatten)]
    pub conditions: Conditions,
}

/// What every experiment takes.
#[derive(Args, Clone, Debug)]
pub struct Learning {
    #[command(flatten)]
    pub roles: Roles,
    #[command(flatten)]
    pub source: Source,
    /// How to learn from the unlabelled windows
    #[arg(long, value_enum, default_value_t, help_heading = "Method")]
    pub method: Method,
    /// Switch parts of the method off, such as consistency, distillation, contrastive, rehearsal or smoothing
    #[arg(long, value_name = "PART,…", value_delimiter = ',', help_heading = "Method")]
    pub without: Vec<String>,
    /// Set a field of the recipe, such as local_steps=12; result.json lists them all
    #[arg(long, value_name = "FIELD=VALUE", help_heading = "Method")]
    pub set: Vec<String>,
    /// Also score these on the same split
    #[arg(long, value_enum, value_name = "NAME,…", value_delimiter = ',', help_heading = "Method")]
    pub compare: Vec<Comparison>,
    /// One seed gives one model, at any thread count
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Method")]
    pub seed: u64,
    /// Where the coordinator trains: auto, cpu or cuda[:N]
    #[arg(long, default_value = "auto", help_heading = "Method")]
    pub device: capmatch_learn::Device,
}

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Data")]
pub struct Roles {
    /// The coordinator's wearers; those neither labelled nor tested are clients [default: a seeded two]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub labelled_wearers: Vec<String>,
    /// Never trained on [default: the set's official ones, else a seeded fifth]
    #[arg(long, value_name = "C,D", value_delimiter = ',')]
    pub test_wearers: Vec<String>,
    /// Label this share of the training windows, instead of whole wearers
    #[arg(long, value_name = "F", conflicts_with = "labelled_wearers", value_parser = within(0.0001..=1.0))]
    pub label_fraction: Option<f64>,
    /// Label this many of the training windows, instead of whole wearers
    #[arg(long, value_name = "N", conflicts_with_all = ["labelled_wearers", "label_fraction"])]
    #[arg(value_parser = at_least(2))]
    pub label_count: Option<u32>,
    /// Give the labels a long tail: in a seeded order, classes keep from all of theirs down to one in RATIO
    #[arg(long, value_name = "RATIO", value_parser = within(1.0..=10_000.0))]
    pub label_imbalance: Option<f64>,
    /// What is kept apart for the test
    #[arg(long, value_enum, default_value_t)]
    pub split: SplitKind,
    /// Activities that clients do, but that are neither labelled at the coordinator nor tested
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub withhold_classes: Vec<String>,
    /// For the all-labels comparison: the same test, and no clients.
    #[arg(skip)]
    pub(crate) label_everyone: bool,
}

#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Federation")]
pub struct Federation {
    /// How many rounds to run [default: the method's]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    pub rounds: Option<u32>,
    #[arg(long, value_name = "STEPS", default_value_t, help = Partition::help())]
    pub partition: Partition,
    /// What clients send: model updates and feature statistics, or the statistics alone [default: weights]
    #[arg(long, value_parser = ["weights", "features"], conflicts_with = "epsilon")]
    pub exchange: Option<String>,
    /// Give each client wearer differential privacy with this budget
    #[arg(long, value_name = "E", value_parser = within(0.001..=1000.0))]
    pub epsilon: Option<f64>,
    /// The budget's delta [default: 0.00001]
    #[arg(long, value_name = "D", requires = "epsilon", value_parser = within(1e-15..=0.1))]
    pub delta: Option<f64>,
    /// Let the coordinator read each client's upload
    #[arg(long, conflicts_with = "epsilon")]
    pub no_secure_sum: bool,
}

/// How simulated clients and links behave. By default all are there and on time.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Conditions")]
pub struct Conditions {
    /// Draw this many clients for each round [default: all]
    #[arg(long, value_name = "N", value_parser = at_least(1))]
    pub cohort: Option<u32>,
    /// The chance that a client is online when a round starts [default: 1]
    #[arg(long, value_name = "P", value_parser = within(0.01..=1.0))]
    pub availability: Option<f64>,
    /// The chance that a client vanishes in the middle of a round [default: 0]
    #[arg(long, value_name = "P", value_parser = within(0.0..=1.0))]
    pub dropout: Option<f64>,
    /// The share of clients that take ten times as long to learn [default: 0]
    #[arg(long, value_name = "P", value_parser = within(0.0..=1.0))]
    pub stragglers: Option<f64>,
    /// How long a round waits for uploads [default: 1800]
    #[arg(long, value_name = "SECONDS", value_parser = within(1.0..=86_400.0))]
    pub deadline: Option<f64>,
    /// Each client's upload speed in Mbit/s [default: 10]
    #[arg(long, value_name = "MBPS", value_parser = within(0.001..=1e6))]
    pub uplink: Option<f64>,
    /// Each client's download speed in Mbit/s [default: 50]
    #[arg(long, value_name = "MBPS", value_parser = within(0.001..=1e6))]
    pub downlink: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, ValueEnum)]
pub enum SplitKind {
    /// Whole wearers
    #[default]
    Wearers,
    /// Three in ten of everyone's windows, as in the CapMatch paper; this flatters
    Random,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Comparison {
    /// The better of a forest and a logistic regression, on the labels alone
    Classical,
    /// Every training window labelled: what the unlabelled data could be worth
    AllLabels,
    /// Self-trained clients, averaged
    PlainAveraging,
    /// The clients' windows on the coordinator's machine
    Pooled,
    /// The method with each part switched off in turn
    Ablations,
    /// All of the above
    All,
    /// The same rounds with sums in floating point, neither rounded nor masked, and without noise
    Unrounded,
}

impl From<Learning> for Settings {
    fn from(learning: Learning) -> Self {
        Self { learning, federation: Federation::default(), conditions: Conditions::default() }
    }
}

impl Settings {
    /// Reads options as `capmatch simulate` would.
    pub(crate) fn from_arguments<T: AsRef<str>>(arguments: impl IntoIterator<Item = T>) -> Result<Self, clap::Error> {
        parse(arguments)
    }

    pub(crate) fn option_names() -> &'static [String] {
        static NAMES: LazyLock<Vec<String>> = LazyLock::new(|| {
            command::<Settings>().get_arguments().filter_map(|argument| Some(argument.get_long()?.to_owned())).collect()
        });
        &NAMES
    }
}

impl Learning {
    /// Equal for experiments with the same labelled and test windows and the same seed. Sorts by data first.
    pub(crate) fn split_key(&self) -> (String, u64, String) {
        (format!("{:?}", self.source), self.seed, format!("{:?} {:?}", self.roles, self.device))
    }
}

/// How the command line spells a choice.
pub(crate) fn spelling(choice: impl ValueEnum) -> String {
    choice.to_possible_value().expect("no choice is hidden").get_name().to_owned()
}

pub(crate) fn parse<A: Args, T: AsRef<str>>(arguments: impl IntoIterator<Item = T>) -> Result<A, clap::Error> {
    let matches = command::<A>().try_get_matches_from(arguments.into_iter().map(|text| text.as_ref().to_owned()))?;
    A::from_arg_matches(&matches)
}

fn command<A: Args>() -> clap::Command {
    A::augment_args(clap::Command::new("experiment").no_binary_name(true).disable_help_flag(true))
}

fn at_least(least: u32) -> impl Fn(&str) -> Result<u32, String> + Clone {
    move |text| {
        (text.trim().parse().ok().filter(|count| *count >= least))
            .ok_or_else(|| format!("give a whole number, at least {least}"))
    }
}

fn within(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        (text.trim().parse().ok().filter(|number| range.contains(number)))
            .ok_or_else(|| format!("give a number from {} to {}", range.start(), range.end()))
    }
}
