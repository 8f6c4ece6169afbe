//! The capsule transformer, its losses, the feature bank and the model file.

pub mod federated;
