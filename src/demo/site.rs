//! A client process of the demo: `client join` and `client run`, and an end to both when the demo dies.

use std::path::{Path, PathBuf};
use std::{fs, io, process, thread};

use anyhow::Context;
use capmatch_client::agent::Recordings;
use capmatch_client::command;
use capmatch_link::telemetry::{LogOptions, Telemetry};
use capmatch_signals::{Unlabelled, Windows};

pub fn run(folder: &Path) -> anyhow::Result<()> {
    let is_scratch =
        |path: &&Path| path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(SCRATCH_PREFIX));
    let scratch = folder.parent().filter(is_scratch).context("only `capmatch demo` runs this command")?.to_owned();
    // The demo holds the other end of standard input, and the system closes that even after a SIGKILL.
    thread::spawn(move || {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        remove_scratch(&scratch);
        process::exit(1);
    });
    let _telemetry = Telemetry::start("capmatch-client", LogOptions::default(), tracing::Level::ERROR)?;
    let state = folder.join(STATE);
    command::join(&folder.join(INVITATION), &state)?;
    command::take_part(&state, Recordings::given(load_wearers(&folder.join(DATA))?), 1)
}

pub fn wearer_file(data: &Path, place: usize) -> PathBuf {
    data.join(format!("{place}.windows"))
}

/// Every window, as in the simulator, where a site that reads recordings keeps a sample.
fn load_wearers(data: &Path) -> anyhow::Result<Vec<Unlabelled>> {
    let load =
        |place: usize| Ok(Unlabelled { name: place.to_string(), windows: Windows::load(wearer_file(data, place))? });
    (0..fs::read_dir(data)?.count()).map(load).collect()
}

/// A file that is being written just then makes one try fail.
pub fn remove_scratch(folder: &Path) {
    for _ in 0..10 {
        if fs::remove_dir_all(folder).is_ok() || !folder.exists() {
            return;
        }
    }
}

pub const SCRATCH_PREFIX: &str = "capmatch-demo-";
pub const INVITATION: &str = "invitation";
pub const STATE: &str = "state";
pub const DATA: &str = "data";
