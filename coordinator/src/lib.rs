//! The round engine, the teacher, the store and their services.

pub mod daemon;
pub mod engine;
pub mod store;
pub mod study;
pub mod teacher;
pub mod watch;
