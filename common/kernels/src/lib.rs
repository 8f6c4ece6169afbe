//! Fused CPU forward and backward passes.

pub mod dropout;
pub mod layout;
