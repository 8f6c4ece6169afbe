//! Recordings: readers, units, resampling, windows, views and descriptors.

mod data_set;
mod descriptors;
mod error;
#[allow(dead_code, reason = "the importer uses the rest")]
mod files;
mod format;
#[allow(dead_code, reason = "the importer uses the rest")]
mod lines;
mod options;
mod public;
mod random;
mod read;
mod rotation;
pub mod synthetic;
#[cfg(test)]
mod testing;
mod views;
mod windows;

pub use data_set::{DataSet, Labelled, Unlabelled, Wearer};
pub use descriptors::Describer;
pub use error::{Error, Fault, Result};
pub use format::WindowFormat;
pub use options::{AccelUnit, DateOrder, GyroUnit, ReadOptions, TimeUnit, WindowOptions};
pub use random::seeded;
pub use read::{Skipped, read_data_set, read_unlabelled};
pub use views::View;
pub use windows::Windows;

/// Standard gravity, in m/s².
pub const GRAVITY: f64 = 9.80665;
