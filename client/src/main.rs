//! The `capmatch-client` command.

use clap::Parser;

/// Takes part in a capmatch study with recordings that never leave this machine.
#[derive(Parser)]
#[command(version)]
struct Arguments {}

fn main() {
    Arguments::parse();
}
