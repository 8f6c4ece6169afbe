//! The capsule transformer, its losses, the feature bank and the model file.

mod device;
mod error;
pub mod federated;
mod fused;
pub mod metrics;
mod model;
pub mod model_file;
mod network;
pub mod operations;
mod optimiser;
mod plain;
mod standardiser;
#[cfg(test)]
mod tests;
mod trainer;

pub use capmatch_kernels::Instructions;
pub use capmatch_kernels::batch::{Batch, Features, Guidance, Losses};
pub use capmatch_kernels::layout::Architecture;
pub use device::Device;
pub use error::{Error, Result};
pub use model::{Model, Prediction, Recogniser};
pub use network::Network;
pub use optimiser::Optimiser;
pub use standardiser::Standardiser;
pub use trainer::Trainer;
