//! A model adapted to one wearer on their own device, from no labels or a few.

pub(crate) mod command;
mod neighbours;

#[cfg(test)]
mod tests;
mod training;
mod wearing;

pub use wearing::{Moment, Wearing};
