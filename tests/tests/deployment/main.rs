//! Studies run through the deployment commands, with real processes on loopback.

mod failures;
mod identity;
mod life;
mod networks;
mod refusals;
mod relay;

const SITES: [&str; 3] = ["north", "south", "west"];
const FEATURES: &[&str] = &["--exchange", "features"];
