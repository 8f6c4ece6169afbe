//! A run's folder, written whole or not at all.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use capmatch_signals::as_text;

use crate::result::RunResult;
use crate::{Error, Experiment, Outcome, report};

/// Where a run will be written. Nothing is there until it has finished.
pub struct Destination {
    chosen: Option<PathBuf>,
}

impl Destination {
    /// Finds out now, and not after the training, whether the run can be written. The default is new under `runs/`.
    pub fn check(chosen: Option<&Path>) -> Result<Self, Error> {
        let folder = chosen.unwrap_or(Path::new(DEFAULT_PARENT));
        if chosen.is_some() {
            refuse_occupied(folder)?;
        }
        let existing = folder.ancestors().find(|ancestor| ancestor.exists()).unwrap_or(Path::new("."));
        tempfile::tempfile_in(existing).map_err(|reason| Error::Unreadable {
            path: folder.to_owned(),
            reason: format!("a run cannot be written here ({}); choose another --out", reason.kind()),
        })?;
        Ok(Self { chosen: chosen.map(Path::to_owned) })
    }

    /// Returns the folder.
    pub fn write(&self, experiment: &Experiment, outcome: &Outcome, result: &RunResult) -> Result<PathBuf, Error> {
        let mut json = serde_json::to_vec_pretty(result).expect("a result is plain data");
        json.push(b'\n');
        let page = report::run_page(experiment, outcome, result);
        let contents = [outcome.model.to_bytes()?, predictions(experiment, outcome), page.into_bytes(), json];
        let Some(folder) = &self.chosen else { return write_new_default(&contents) };
        refuse_occupied(folder)?;
        write_folder(folder, &contents).map_err(Error::at(folder))?;
        Ok(folder.clone())
    }
}

/// Replaces a file in one step.
pub(crate) fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let staged = staging_folder(parent(path))?;
    write_durably(&staged.path().join("new"), contents)?;
    fs::rename(staged.path().join("new"), path)
}

pub(crate) fn csv_bytes(rows: impl IntoIterator<Item = Vec<String>>) -> Vec<u8> {
    let mut table = csv::Writer::from_writer(Vec::new());
    for row in rows {
        table.write_record(row.iter().map(|cell| as_text(cell).into_owned())).expect("rows are as long as the header");
    }
    table.into_inner().expect("memory takes every byte")
}

fn predictions(experiment: &Experiment, outcome: &Outcome) -> Vec<u8> {
    let test = &experiment.test;
    let header = ["wearer", "window", "truth", "predicted", "labels_only"].map(String::from).to_vec();
    let rows = test.wearers.iter().enumerate().flat_map(|(place, wearer)| {
        (0..wearer.truth.len()).map(move |row| {
            let classes = [wearer.truth[row], outcome.history.latest[place][row], outcome.control.0.latest[place][row]];
            let names = classes.map(|class| test.classes[class].clone());
            [wearer.name.clone(), wearer.places[row].to_string()].into_iter().chain(names).collect()
        })
    });
    csv_bytes([header].into_iter().chain(rows))
}

fn refuse_occupied(folder: &Path) -> Result<(), Error> {
    match FILES.into_iter().rfind(|name| folder.join(name).symlink_metadata().is_ok()) {
        Some(RESULT_FILE) => Err(Error::Finished { path: folder.to_owned() }),
        Some(name) => Err(Error::Occupied { path: folder.to_owned(), name }),
        None => Ok(()),
    }
}

fn write_new_default(contents: &Contents) -> Result<PathBuf, Error> {
    let stamp = jiff::ZonedDateTime::now().strftime("%Y-%m-%d-%H%M%S").to_string();
    let mut folder = Path::new(DEFAULT_PARENT).join(&stamp);
    for attempt in 2.. {
        if !folder.exists() {
            match write_folder(&folder, contents) {
                Ok(()) => break,
                // Another run took the name in the same second.
                Err(_) if folder.exists() => {}
                Err(reason) => return Err(Error::File { path: folder, reason }),
            }
        }
        folder.set_file_name(format!("{stamp}-{attempt}"));
    }
    Ok(folder)
}

/// A new folder appears in one step. In a folder that is there already, the result, which marks the end, comes last.
fn write_folder(folder: &Path, contents: &Contents) -> io::Result<()> {
    let exists = folder.is_dir();
    let beside = if exists { folder } else { parent(folder) };
    fs::create_dir_all(beside)?;
    let staging = staging_folder(beside)?;
    let staged = staging.path().join("run");
    fs::create_dir(&staged)?;
    FILES.iter().zip(contents).try_for_each(|(name, bytes)| write_durably(&staged.join(name), bytes))?;
    if exists {
        FILES.iter().try_for_each(|name| fs::rename(staged.join(name), folder.join(name)))
    } else {
        fs::rename(staged, folder)
    }
}

fn staging_folder(inside: &Path) -> io::Result<tempfile::TempDir> {
    tempfile::Builder::new().prefix(".writing-").tempdir_in(inside)
}

fn write_durably(path: &Path, contents: &[u8]) -> io::Result<()> {
    let mut file = fs::File::create_new(path)?;
    file.write_all(contents)?;
    file.sync_all()
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

type Contents = [Vec<u8>; FILES.len()];

pub(crate) const RESULT_FILE: &str = "result.json";
const FILES: [&str; 4] = ["model.safetensors", "predictions.csv", "report.html", RESULT_FILE];
const DEFAULT_PARENT: &str = "runs";
