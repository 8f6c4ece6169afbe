//! The `capmatch` command: arguments in, one call, result out.

mod bench;
mod data;
mod demo;
mod deployment;
mod experiments;
mod manual;
mod privacy;
mod recordings;
mod terminal;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// Learns human activities from wearable sensors without collecting anyone's recordings.
#[derive(Parser)]
#[command(version, after_help = "Start with: capmatch demo")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "parsed once")]
enum Command {
    #[command(flatten)]
    Demo(demo::Command),
    #[command(flatten)]
    Experiments(experiments::Command),
    #[command(flatten)]
    Recordings(recordings::Command),
    #[command(flatten)]
    Data(data::Command),
    #[command(flatten)]
    Deployment(deployment::Command),
    #[command(flatten)]
    Privacy(privacy::Command),
    #[command(flatten)]
    Bench(bench::Command),
    #[command(flatten)]
    Manual(manual::Command),
}

impl Command {
    fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(command) => command.run(),
            Self::Experiments(command) => command.run(),
            Self::Recordings(command) => command.run(),
            Self::Data(command) => command.run(),
            Self::Deployment(command) => command.run(),
            Self::Privacy(command) => command.run(),
            Self::Bench(command) => command.run(),
            Self::Manual(command) => command.run(Arguments::command()),
        }
    }
}

fn main() -> ExitCode {
    match Arguments::try_parse().map_or_else(|usage| usage.exit(), |arguments| arguments.command.run()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if reader_left(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// `capmatch predict … | head` is not a failure.
fn reader_left(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
