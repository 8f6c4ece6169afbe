//! Studies run through the deployment commands, with real processes on loopback.

mod check;
#[cfg(target_os = "linux")]
mod disk;
mod failures;
mod identity;
mod kills;
mod life;
#[cfg(target_os = "linux")]
mod memory;
mod networks;
mod nonsense;
mod refusals;
mod relay;

const SITES: [&str; 3] = ["north", "south", "west"];
const FEATURES: &[&str] = &["--exchange", "features"];
