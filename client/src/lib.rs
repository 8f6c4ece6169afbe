//! The thin client: learns from unlabelled recordings where they lie.

pub mod participant;
pub mod site;
pub mod student;
