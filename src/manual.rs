//! Shell completions and manual pages, made from the commands' own help.

use std::fs;
use std::path::PathBuf;

use anyhow::Context;
use clap_complete::Shell;

use crate::terminal::print;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print a script that completes commands and options in a shell
    #[command(
        after_help = "Example:\n  capmatch completions bash > ~/.local/share/bash-completion/completions/capmatch"
    )]
    Completions {
        /// The shell
        shell: Shell,
        /// Complete capmatch-client instead
        #[arg(long)]
        client: bool,
    },
    /// Write a manual page for every command
    #[command(after_help = "Example:\n  capmatch manual --out ~/.local/share/man/man1")]
    Manual {
        /// The folder to write them to
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
}

impl Command {
    pub fn run(self, capmatch: clap::Command) -> anyhow::Result<()> {
        match self {
            Self::Completions { shell, client } => {
                Ok(print(completions(shell, if client { thin_client(&capmatch) } else { capmatch }).trim_end())?)
            }
            Self::Manual { out } => {
                let written = fs::create_dir_all(&out).and_then(|()| clap_mangen::generate_to(capmatch, &out));
                written.with_context(|| format!("cannot write the manual pages to {}", out.display()))?;
                Ok(print(format_args!("Wrote the manual pages to {}.", out.display()))?)
            }
        }
    }
}

fn completions(shell: Shell, mut program: clap::Command) -> String {
    let name = program.get_name().to_owned();
    // The script for bash completes no options if the name has a hyphen, so only its `complete` lines get one.
    let inner_name = if shell == Shell::Bash { name.replace('-', "_") } else { name.clone() };
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut program, &inner_name, &mut script);
    String::from_utf8_lossy(&script).replace(&format!("-o default {inner_name}\n"), &format!("-o default {name}\n"))
}

fn thin_client(capmatch: &clap::Command) -> clap::Command {
    let client = capmatch.find_subcommand("client").expect("capmatch has the client's commands");
    client.clone().name("capmatch-client").version(env!("CARGO_PKG_VERSION"))
}
