//! Experiments: splits, partitions, a virtual network, comparisons, sweeps and reports.

mod classical;
mod comparisons;
mod error;
mod experiment;
mod history;
mod laboratory;
pub mod leak;
mod learning;
mod method;
pub mod options;
mod output;
mod partition;
mod population;
mod recipes;
pub mod report;
mod result;
mod scoring;
mod simulator;
mod split;
pub mod sweep;

pub use error::Error;
pub use experiment::{Experiment, Protection, Venue};
pub use history::{Control, History, Outcome, RoundFacts};
pub use laboratory::{Advance, Laboratory};
pub use output::Destination;
pub use partition::{Clients, Partition};
pub use population::{Population, Source};
pub use result::RunResult;
