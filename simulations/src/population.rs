//! Everyone in a data set, before anyone is given a role.

use std::path::{Path, PathBuf};

use capmatch_signals::{DataSet, ReadOptions, Wearer, WindowFormat, WindowOptions, Windows, read_data_set, synthetic};
use rayon::prelude::*;

use crate::Error;

/// A data set that has been read, or synthetic wearers who are made when they are needed.
pub struct Population {
    pub(crate) name: String,
    pub(crate) format: WindowFormat,
    pub(crate) classes: Vec<String>,
    pub(crate) names: Vec<String>,
    pub(crate) official_test_wearers: Vec<String>,
    pub(crate) synthetic: bool,
    pub(crate) warnings: Vec<String>,
    held: Option<Vec<Wearer>>,
}

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Data")]
pub struct Source {
    /// A public set (its folder or zip), a folder of recordings, or synthetic:N for N made-up wearers
    #[arg(long, value_name = "PATH", default_value = "synthetic", display_order = 0)]
    pub data: PathBuf,
    #[command(flatten)]
    read: ReadOptions,
    #[command(flatten)]
    windows: WindowOptions,
}

impl Population {
    pub fn read(source: &Source) -> Result<Self, Error> {
        let count = match source.data.to_str().and_then(|text| text.strip_prefix("synthetic")) {
            Some("") => synthetic::DEFAULT_WEARERS,
            Some(rest) if rest.starts_with(':') => (rest[1..].parse().ok())
                .filter(|count| (3..=MOST_SYNTHETIC_WEARERS).contains(count))
                .ok_or(Error::SyntheticCount { given: rest[1..].to_owned(), most: MOST_SYNTHETIC_WEARERS })?,
            _ => return Ok(read_data_set(&source.data, &source.read_options())?.into()),
        };
        let mut population = if count <= MOST_WEARERS_HELD {
            synthetic::data_set(count, SYNTHETIC_SEED).into()
        } else {
            let names = (0..count).map(synthetic::name).collect();
            Self { names, held: None, ..synthetic::data_set(1, SYNTHETIC_SEED).into() }
        };
        population.warnings.extend(source.read_options().unused_by("synthetic data"));
        Ok(population)
    }

    pub(crate) fn names_synthetic_wearers(data: &Path) -> bool {
        data.to_str().is_some_and(|text| text == "synthetic" || text.starts_with("synthetic:"))
    }

    pub(crate) fn is_made_on_demand(&self) -> bool {
        self.held.is_none()
    }

    pub(crate) fn has_labels(&self, member: usize) -> bool {
        self.held.as_ref().is_none_or(|held| held[member].labels.iter().any(Option::is_some))
    }

    pub(crate) fn wearer(&self, member: usize) -> Wearer {
        self.held.as_ref().map_or_else(|| synthetic::wearer(member, SYNTHETIC_SEED), |held| held[member].clone())
    }

    /// These wearers all at once, unless so many would have to be made that memory could run out.
    pub(crate) fn hold(&self, members: &[usize], purpose: &'static str) -> Result<Vec<Wearer>, Error> {
        if self.is_made_on_demand() && members.len() > MOST_WEARERS_HELD {
            return Err(Error::TooManyWearers { purpose, wearers: members.len() });
        }
        Ok(members.par_iter().map(|&member| self.wearer(member)).collect())
    }
}

impl Source {
    fn read_options(&self) -> ReadOptions {
        ReadOptions { windows: self.windows.clone(), ..self.read.clone() }
    }
}

impl From<DataSet> for Population {
    fn from(data: DataSet) -> Self {
        Self {
            name: data.name,
            format: data.format,
            classes: data.classes,
            names: data.wearers.iter().map(|wearer| wearer.name.clone()).collect(),
            official_test_wearers: data.official_test_wearers,
            synthetic: data.synthetic,
            warnings: data.warnings,
            held: Some(data.wearers),
        }
    }
}

/// Which of the windows that are kept count as following one another.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Chaining {
    /// Those from the same unbroken stretch of recording.
    AsRecorded,
    /// All of them, unless the windows came shuffled.
    OneChain,
}

/// The wearer with only these rows, which must be in rising order.
pub(crate) fn keep(wearer: &Wearer, rows: &[usize], chaining: Chaining) -> Wearer {
    let chains = wearer.windows.chains();
    let joined = chaining == Chaining::OneChain && chains.len() < wearer.windows.len();
    let mut windows = Windows::new(wearer.windows.format().clone());
    let mut previous = None;
    for &row in rows {
        let chain = if joined { 0 } else { chains.partition_point(|chain| chain.end <= row) };
        windows.push(wearer.windows.window(row), previous.replace(chain) == Some(chain));
    }
    Wearer { name: wearer.name.clone(), windows, labels: rows.iter().map(|&row| wearer.labels[row]).collect() }
}

pub(crate) const MOST_WEARERS_HELD: usize = 200;
const MOST_SYNTHETIC_WEARERS: usize = 100_000;
/// The synthetic wearers are one data set, whatever the run's seed.
const SYNTHETIC_SEED: u64 = 0;
