//! The round engine, the teacher, the store and their services.
