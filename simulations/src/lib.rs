//! Experiments: splits, partitions, a virtual network, comparisons, sweeps and reports.

mod classical;
mod comparisons;
mod error;
mod experiment;
mod history;
mod laboratory;
pub mod leak;
pub mod options;
mod output;
mod partition;
mod population;
pub mod report;
mod result;
mod scoring;
mod simulator;
mod split;
pub mod sweep;

pub use comparisons::Comparison;
pub use error::Error;
pub use experiment::{Experiment, Protection, Venue};
pub use history::{Control, History, Outcome, RoundFacts};
pub use laboratory::Laboratory;
pub use output::Destination;
pub use partition::{Clients, Partition};
pub use population::Population;
pub use result::RunResult;
