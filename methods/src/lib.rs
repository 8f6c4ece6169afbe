//! The papers' methods, for training on one machine.
//!
//! A method is one file that implements `Method`, and one line in `catalogue.rs`.

mod batches;
mod capmatch_paper;
mod catalogue;
mod classifier;
mod convolutional;
mod error;
mod loading;
mod method;
mod model_file;
mod objective;
mod rivals;
mod scale;
mod student;
mod task;
#[cfg(test)]
mod tests;

pub use catalogue::METHODS;
pub use classifier::Classifier;
pub use error::{Error, Result};
pub use method::{Entry, Recipe};
pub use student::Student;
pub use task::Task;
