//! The model at work on a device: activities as they happen, falls, and alerts.

mod command;
mod delivery;
mod falls;
mod follow;
mod monitor;
mod queue;

pub use command::Watch;
pub use monitor::{Care, Event, Monitor, MonitorError};
