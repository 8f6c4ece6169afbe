//! The commands that need no deployed study. Experiments use a recipe that takes a moment.

mod bench;
mod data;
mod demo;
mod export;
mod laboratory;
mod manual;
mod methods;
mod privacy;
mod recordings;
mod runs;
#[cfg(target_os = "linux")]
mod simulated_memory;
mod watch;
