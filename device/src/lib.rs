//! The C interface for phones and edge nodes. `include/capmatch.h` is generated from it and states its rules.
#![allow(unsafe_code, reason = "C hands over raw pointers, and exported names must not be mangled")]

#[cfg(panic = "abort")]
compile_error!("a panic must unwind, or it would end the app instead of becoming a status");

mod boundary;
mod claim;
mod model;
mod monitor;
mod participation;
mod site;
#[cfg(test)]
mod tests;
