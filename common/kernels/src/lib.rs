//! Fused CPU forward and backward passes.
