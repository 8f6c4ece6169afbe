//! The thin client: learns from unlabelled recordings where they lie.

pub mod agent;
mod check;
pub mod command;
mod error;
pub mod live;
pub mod membership;
pub mod participant;
pub mod personal;
pub mod site;
pub mod student;

pub use error::ClientError;
