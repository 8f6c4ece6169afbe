//! `simulate`, `train` and `sweep`, with a recipe that takes a moment.

mod bench;
mod laboratory;
mod methods;
mod runs;
