//! The papers' methods, for training on one machine.
