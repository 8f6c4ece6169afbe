//! The library as C sees it.
#![cfg(unix)]

mod aarch64;
mod example;
mod header;
mod program;
