//! Commands that list and fetch public data sets.

mod catalogue;
mod fetch;

use std::path::PathBuf;

use anyhow::Context;
use serde_json::json;

use self::catalogue::SETS;
use crate::terminal::{print, print_json};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List and download public data sets
    #[command(subcommand, after_help = "Example: capmatch data fetch uci-har")]
    Data(Verb),
}

#[derive(clap::Subcommand)]
pub enum Verb {
    /// Show the public data sets that can be read, their terms, and which are in the cache
    #[command(after_help = "Example: capmatch data list")]
    List {
        /// Print the list as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        cache: Cache,
    },
    /// Download a public data set into the cache, check it, and print its path
    #[command(after_help = "Example: capmatch train --data \"$(capmatch data fetch uci-har)\" --label-fraction 0.1")]
    Fetch(fetch::Options),
}

#[derive(clap::Args)]
pub struct Cache {
    /// Where downloads are kept [default: capmatch/data in $XDG_CACHE_HOME or ~/.cache]
    #[arg(long = "cache", value_name = "DIR")]
    folder: Option<PathBuf>,
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Data(Verb::List { json, cache }) => list(cache, json),
            Self::Data(Verb::Fetch(options)) => options.run(),
        }
    }
}

impl Cache {
    fn folder(self) -> anyhow::Result<PathBuf> {
        let usual = || Some(capmatch_download::cache_folder()?.join("data"));
        self.folder.or_else(usual).context("there is no home folder to keep downloads in; pass --cache")
    }
}

fn list(cache: Cache, json: bool) -> anyhow::Result<()> {
    let folder = cache.folder()?;
    let sets = SETS.iter().map(|set| (set, Some(folder.join(set.file_name())).filter(|path| path.is_file())));
    if json {
        let entry = |(set, path): (&catalogue::PublicSet, Option<PathBuf>)| {
            let path = path.map(|path| path.display().to_string());
            json!({"name": set.name, "about": set.about, "credit": set.credit, "terms": set.terms, "url": set.url, "path": path})
        };
        return Ok(print_json(&sets.map(entry).collect::<Vec<_>>())?);
    }
    for (set, path) in sets {
        print(format_args!("{:12} {}\n{:12} {}. {}", set.name, set.about, "", set.credit, set.terms))?;
        path.map_or(Ok(()), |path| print(format_args!("{:12} In the cache: {}", "", path.display())))?;
    }
    Ok(())
}
