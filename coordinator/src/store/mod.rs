//! The study's durable state.
