//! The importer behind every command.
//!
//! `catalogue` sorts files into recordings. A `table` is one file: its first lines show the `layout`, the `timing`
//! and the `sensors`, then its `rows` pass through a `clock` that makes time run forwards. `samples` merges a
//! recording's tables, and the `cutter` resamples them into windows. `labels` and a `diary` are laid over those last.

mod assignment;
pub mod calendar;
pub mod catalogue;
mod clock;
mod columns;
pub mod cutter;
mod cwa;
pub mod dates;
pub mod diary;
pub mod inspection;
pub mod labels;
mod layout;
pub mod pace;
pub mod reader;
pub mod recording;
pub mod resample;
mod rows;
pub mod sample;
pub mod samples;
mod sensors;
mod sheet;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod timing;
