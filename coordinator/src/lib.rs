//! The round engine, the teacher, the store and their services.

pub mod engine;
pub mod store;
pub mod teacher;
