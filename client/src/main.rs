//! The `capmatch-client` command.

use std::io::{self, Write};
use std::process::ExitCode;

use capmatch_client::command::Command;
use clap::Parser;

/// Takes part in a capmatch study with recordings that never leave this machine.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

fn main() -> ExitCode {
    let is_closed_pipe = |error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe;
    match Arguments::parse().command.run() {
        Err(error) if !error.downcast_ref().is_some_and(is_closed_pipe) => {
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
