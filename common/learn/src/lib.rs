//! The capsule transformer, its losses, the feature bank and the model file.

mod batch;
mod device;
mod error;
pub mod federated;
pub mod linear;
pub mod metrics;
mod model;
mod network;
mod optimiser;
mod plain;
mod standardiser;
mod trainer;

pub use batch::{Batch, Guidance, Losses};
pub use capmatch_kernels::layout::Architecture;
pub use device::Device;
pub use error::{Error, Result};
pub use model::{Model, Prediction, Recogniser};
pub use network::{Features, Network};
pub use optimiser::Optimiser;
pub use standardiser::Standardiser;
pub use trainer::Trainer;
