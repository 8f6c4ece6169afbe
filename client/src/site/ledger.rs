//! The site's own account of its privacy loss and fixed groups, over every run it has joined.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use capmatch_link::files;
use capmatch_privacy::Spend;
use serde::{Deserialize, Serialize};

use super::{Entry, SiteError, Versioned};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ledger {
    format: u32,
    spends: Vec<Reservation>,
    /// The members of the site's group, by run.
    groups: BTreeMap<String, Vec<String>>,
}

impl Ledger {
    /// The privacy loss of a wearer who was at the site all along.
    pub fn spent(&self) -> Spend {
        self.spends.iter().map(|spend| spend.rho).sum()
    }

    pub(crate) fn group(&self, run: &str) -> Option<&[String]> {
        self.groups.get(run).map(Vec::as_slice)
    }

    /// Books an event and tells whether the ledger changed.
    pub(crate) fn apply(&mut self, entry: &Entry) -> bool {
        match entry {
            Entry::Reserved { run, attempt, rho } => {
                self.spends.push(Reservation { run: run.clone(), attempt: *attempt, rho: *rho });
                true
            }
            // Only the newest: a coordinator restored from a backup uses attempt numbers again.
            Entry::Released { run, attempt } => {
                self.spends.pop_if(|spend| spend.run == *run && spend.attempt == *attempt).is_some()
            }
            Entry::Grouped { run, members } => {
                self.groups.insert(run.clone(), members.clone());
                true
            }
            _ => false,
        }
    }

    pub(super) fn path(folder: &Path) -> PathBuf {
        folder.join("ledger.json")
    }

    pub(super) fn read(folder: &Path) -> Result<Option<Self>, SiteError> {
        let path = Self::path(folder);
        let text = match fs::read_to_string(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            text => text.map_err(SiteError::file(&path))?,
        };
        let damaged = |problem: serde_json::Error| {
            SiteError::invalid(&path, format!("the ledger is damaged ({problem}): restore it from a backup"))
        };
        serde_json::from_str::<Versioned>(&text).map_err(damaged)?.check(&path, FORMAT)?;
        serde_json::from_str(&text).map(Some).map_err(damaged)
    }

    pub(super) fn write(&self, folder: &Path) -> Result<(), SiteError> {
        let path = Self::path(folder);
        Ok(files::write(&path, serde_json::to_vec_pretty(self).map_err(|error| SiteError::invalid(&path, error))?)?)
    }
}

impl Default for Ledger {
    fn default() -> Self {
        Self { format: FORMAT, spends: Vec::new(), groups: BTreeMap::new() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Reservation {
    run: String,
    attempt: u64,
    rho: Spend,
}

const FORMAT: u32 = 1;
