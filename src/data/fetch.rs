//! Downloads a set. The first copy that reads as that set fixes the hash of every later one.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use capmatch_download::Download;
use capmatch_link::files;
use capmatch_signals::{ReadOptions, read_data_set};
use indicatif::{ProgressBar, ProgressStyle};

use super::Cache;
use super::catalogue::PublicSet;
use crate::terminal::{note, print};

#[derive(clap::Args)]
pub struct Options {
    /// A name from `capmatch data list`
    #[arg(value_name = "NAME", ignore_case = true)]
    set: PublicSet,
    /// Download the same archive from a mirror
    #[arg(long)]
    url: Option<String>,
    /// The hash that the archive must have [default: that of its first download]
    #[arg(long, value_name = "HEX", value_parser = parse_hash)]
    sha256: Option<String>,
    #[command(flatten)]
    cache: Cache,
}

impl Options {
    pub fn run(self) -> anyhow::Result<()> {
        let Self { set, url, sha256, cache } = self;
        note(format_args!("{} is by {}. {}", set.name, set.credit, set.terms));
        let (folder, url) = (cache.folder()?, url.as_deref().unwrap_or(set.url));
        let archive = folder.join(set.file_name());
        let _turn = lock(&folder, &set).with_context(|| format!("cannot write in {}", folder.display()))?;

        let record = archive.with_added_extension("sha256");
        match recorded_hash(&record)? {
            Some(hash) if sha256.as_ref().is_none_or(|stated| *stated == hash) => {
                let advice = || format!("no copy has the hash in {}; --sha256 accepts another", record.display());
                download(url, Some(&hash), &archive).with_context(advice)?;
            }
            _ => {
                let drafts = folder.join(format!("{}.unchecked", set.name));
                let _ = fs::remove_dir_all(&drafts);
                let draft = drafts.join(set.file_name());
                let hash = download(url, sha256.as_deref(), &draft).inspect_err(|_| _ = fs::remove_dir(&drafts))?;
                check(&set, &draft).with_context(|| format!("the download cannot be read as {}", set.name))?;
                fs::rename(draft, &archive).with_context(|| format!("cannot write {}", archive.display()))?;
                files::write(&record, format!("{hash}  {}\n", set.file_name()))?;
                let _ = fs::remove_dir(drafts);
                if sha256.is_none() {
                    note(format_args!(
                        "capmatch knows no hash for this set. Later copies must have this one's: {hash}"
                    ));
                }
            }
        }
        Ok(print(archive.display())?)
    }
}

/// Jobs of a sweep may all ask for one set at once.
fn lock(folder: &Path, set: &PublicSet) -> std::io::Result<File> {
    fs::create_dir_all(folder)?;
    let file = File::create(folder.join(format!(".{}.lock", set.name)))?;
    file.lock().map(|()| file)
}

/// The record is a line as `sha256sum` writes it.
fn recorded_hash(record: &Path) -> anyhow::Result<Option<String>> {
    if record.metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
        return Ok(None);
    }
    match parse_hash(files::read(record)?.split_whitespace().next().unwrap_or_default()) {
        Ok(hash) => Ok(Some(hash)),
        Err(_) => bail!("{} holds no SHA-256; delete it to download the set afresh", record.display()),
    }
}

fn download(url: &str, sha256: Option<&str>, path: &Path) -> Result<String, capmatch_download::Error> {
    let style = ProgressStyle::with_template("{bytes}/{total_bytes} {bytes_per_sec}").expect("the template is valid");
    let bar = ProgressBar::no_length().with_style(style);
    let hash = Download { url, most_bytes: LARGEST, sha256 }.to_file(path, |done, total| {
        bar.set_length(total.unwrap_or(done));
        bar.set_position(done);
    });
    bar.finish_and_clear();
    hash
}

/// Reads every window, so that an error page or a damaged archive is never taken for the set.
fn check(set: &PublicSet, archive: &Path) -> anyhow::Result<()> {
    let data = read_data_set(archive, &ReadOptions::default())?;
    ensure!(data.name == set.name, "{} holds something else", archive.display());
    let windows: usize = data.wearers.iter().map(|wearer| wearer.windows.len()).sum();
    note(format_args!("Read {} wearers, {} classes and {windows} windows.", data.wearers.len(), data.classes.len()));
    Ok(())
}

fn parse_hash(text: &str) -> Result<String, &'static str> {
    let is_hash = text.len() == 64 && text.bytes().all(|digit| digit.is_ascii_hexdigit());
    is_hash.then(|| text.to_lowercase()).ok_or("expected 64 hexadecimal digits")
}

const LARGEST: u64 = 4 << 30;
