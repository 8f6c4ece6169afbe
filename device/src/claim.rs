//! One handle at a time for each state folder. On Android, where Rust locks no files, nothing else guards the ledger.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use capmatch_client::site::SiteError;

pub(crate) struct Claim(PathBuf);

impl Claim {
    pub fn on(folder: &Path) -> Result<Self, SiteError> {
        let folder = folder.canonicalize().unwrap_or_else(|_| folder.into());
        let is_free = CLAIMED.lock().unwrap_or_else(PoisonError::into_inner).insert(folder.clone());
        if is_free { Ok(Self(folder)) } else { Err(SiteError::InUse { folder }) }
    }

    pub fn folder(&self) -> &Path {
        &self.0
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        CLAIMED.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.0);
    }
}

static CLAIMED: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());
