//! What a site keeps for itself: its policy, its privacy ledger and its audit log.

mod audit;
mod ledger;
mod policy;
#[cfg(test)]
mod tests;

use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use capmatch_link::files::FileError;

use audit::AuditLog;
pub use audit::Entry;
pub use ledger::Ledger;
pub use policy::{Holdings, Objection, Policy};

/// A site's state folder, held by one process at a time so that no spend is counted over another.
pub struct Site {
    folder: PathBuf,
    policy: Arc<Policy>,
    ledger: Ledger,
    audit: AuditLog,
    _lock: File,
}

impl Site {
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, SiteError> {
        let folder = folder.as_ref();
        let lock = lock(folder)?;
        let policy = Arc::new(Policy::read(folder)?);
        let ledger = match Self::stored_ledger(folder)? {
            Some(ledger) => ledger,
            None => {
                Ledger::default().write(folder)?;
                Ledger::default()
            }
        };
        Ok(Self { folder: folder.into(), policy, ledger, audit: AuditLog::open(folder)?, _lock: lock })
    }

    /// None before the site's first run.
    pub(crate) fn stored_ledger(folder: &Path) -> Result<Option<Ledger>, SiteError> {
        match Ledger::read(folder)? {
            None if AuditLog::exists(folder) => Err(SiteError::LostLedger { path: Ledger::path(folder) }),
            ledger => Ok(ledger),
        }
    }

    pub fn policy(&self) -> Arc<Policy> {
        self.policy.clone()
    }

    pub fn ledger(&self) -> Ledger {
        self.ledger.clone()
    }

    /// Logs an event. What it changes in the ledger is on disk when this returns.
    pub fn record(&mut self, entry: &Entry) -> Result<(), SiteError> {
        if self.ledger.apply(entry) {
            self.ledger.write(&self.folder)?;
        }
        self.audit.append(entry)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum SiteError {
    #[error("cannot use {path}: {cause}")]
    File { path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Stored(#[from] FileError),
    #[error("{path} has format {found}, but this release reads up to format {newest}: upgrade capmatch")]
    TooNew { path: PathBuf, found: u32, newest: u32 },
    #[error("{path} is missing although this site has run before: restore it, or its privacy spend would be forgotten")]
    LostLedger { path: PathBuf },
    #[error("{path} is missing: restore it, or make an empty file of that name to agree to the defaults")]
    LostPolicy { path: PathBuf },
    #[error("another client is already running on {folder}")]
    InUse { folder: PathBuf },
}

impl SiteError {
    fn file(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::File { path: path.into(), cause }
    }

    fn invalid(path: &Path, problem: impl ToString) -> Self {
        FileError::invalid(path, problem.to_string().trim_end()).into()
    }
}

/// The one field that every format of a file has, read first so that a newer file is refused as such.
#[derive(serde::Deserialize)]
struct Versioned {
    format: Option<u32>,
}

impl Versioned {
    fn check(self, path: &Path, newest: u32) -> Result<(), SiteError> {
        match self.format {
            Some(found) if found > newest => Err(SiteError::TooNew { path: path.into(), found, newest }),
            _ => Ok(()),
        }
    }
}

fn lock(folder: &Path) -> Result<File, SiteError> {
    let path = folder.join("run.lock");
    let file = File::options().create(true).append(true).open(&path).map_err(SiteError::file(folder))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(SiteError::InUse { folder: folder.into() }),
        // Rust 1.95 cannot lock a file on Android, where the C interface keeps an app to one handle for each folder.
        Err(TryLockError::Error(source))
            if cfg!(target_os = "android") && source.kind() == io::ErrorKind::Unsupported =>
        {
            Ok(file)
        }
        Err(TryLockError::Error(cause)) => Err(SiteError::File { path, cause }),
    }
}
