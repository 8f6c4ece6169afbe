//! Recordings: readers, units, resampling, windows, views and descriptors.

mod counted;
mod data_set;
mod descriptors;
mod error;
mod files;
mod folder;
mod format;
mod import;
mod lines;
mod options;
mod public;
mod random;
mod rotation;
mod spool;
mod spreadsheet;
pub mod synthetic;
mod tar;
#[cfg(test)]
mod testing;
mod views;
mod windows;
mod workbook;

pub use counted::counted;
pub use data_set::{DataSet, Labelled, Unlabelled, Wearer};
pub use descriptors::{Describer, Plan as DescriptorPlan};
pub use error::{Error, Fault, Result};
pub use folder::{Overview, Personal, Place, Skipped, inspect_data_set, is_data_set, read_data_set, read_unlabelled};
pub use format::WindowFormat;
pub use import::calendar::Calendar;
pub use import::cutter::{Cutter, Window};
pub use import::inspection::Inspection;
pub use import::labels::find_class;
pub use import::recording::Recording;
pub use import::sample::Sample;
pub use import::samples::{Report, Samples};
pub use options::{AccelUnit, DateOrder, GyroUnit, ReadOptions, TimeUnit, WindowOptions};
pub use random::seeded;
pub use spreadsheet::{as_text, csv_cell};
pub use views::View;
pub use windows::Windows;

/// Standard gravity, in m/s².
pub const GRAVITY: f64 = 9.80665;
