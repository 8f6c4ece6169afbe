//! The coordinator's durable state, in one SQLite file that several processes may open.

mod lock;
mod rounds;
mod sites;
#[cfg(test)]
mod tests;

use std::fs::{self, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags, Transaction, TransactionBehavior};
use rusqlite_migration::{M, Migrations};

pub use lock::ServeLock;
pub use sites::SiteRecord;

/// An open store. Every change is one transaction, on disk before the call returns.
pub struct Store {
    connection: Connection,
    path: PathBuf,
}

impl Store {
    /// Makes an empty store that only its owner can read. An existing file is refused.
    pub fn create(path: impl AsRef<Path>) -> Result<Self, StoreError> {
        let path = path.as_ref();
        create_private(path)?;
        let store = Self::connect(path)?;
        store.query(|connection| connection.pragma_update(None, "application_id", APPLICATION_ID))?;
        store.migrate()
    }

    /// Opens a store and brings it up to this release's format.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, StoreError> {
        let path = path.as_ref();
        fs::metadata(path).map_err(|cause| StoreError::File { path: path.into(), cause })?;
        let store = Self::connect(path)?;
        if store.pragma("application_id")? != APPLICATION_ID {
            return Err(StoreError::Foreign { path: path.into() });
        }
        store.migrate()
    }

    /// Copies the store as it is at one instant, while a coordinator may be writing to it.
    pub fn back_up(&self, destination: impl AsRef<Path>) -> Result<(), StoreError> {
        let destination = destination.as_ref();
        let failed = |cause| StoreError::File { path: destination.into(), cause };
        if destination.exists() {
            return Err(failed(io::ErrorKind::AlreadyExists.into()));
        }
        let partial = destination.with_added_extension(format!("{}.partial", std::process::id()));
        create_private(&partial)?;
        let copied = self
            .connection
            .execute("VACUUM INTO CAST(?1 AS TEXT)", [partial.as_os_str().as_encoded_bytes()])
            .map_err(|cause| StoreError::from_sqlite(destination, cause))
            .and_then(|_| fs::File::open(&partial).and_then(|file| file.sync_all()).map_err(failed))
            .and_then(|()| fs::rename(&partial, destination).map_err(failed));
        if copied.is_err() {
            let _ = fs::remove_file(&partial);
        }
        copied
    }

    fn connect(path: &Path) -> Result<Self, StoreError> {
        let connection =
            Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX)
                .map_err(|cause| StoreError::from_sqlite(path, cause))?;
        let store = Self { connection, path: path.into() };
        store.query(|connection| connection.busy_timeout(BUSY_TIMEOUT))?;
        Ok(store)
    }

    fn migrate(mut self) -> Result<Self, StoreError> {
        let found = self.pragma("user_version")?;
        let newest = MIGRATIONS.len() as i32;
        if found > newest {
            return Err(StoreError::TooNew { path: self.path, found, newest });
        }
        // In WAL mode, anything below FULL could forget a reserved privacy spend in a power cut.
        self.query(|connection| {
            connection.execute_batch(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 67108864;",
            )
        })?;
        if found < newest {
            Migrations::from_slice(MIGRATIONS)
                .to_latest(&mut self.connection)
                .map_err(|cause| StoreError::Migration { path: self.path.clone(), cause: Box::new(cause) })?;
        }
        Ok(self)
    }

    fn pragma(&self, name: &str) -> Result<i32, StoreError> {
        self.query(|connection| connection.pragma_query_value(None, name, |row| row.get(0)))
    }

    fn query<T>(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, StoreError> {
        work(&self.connection).map_err(|cause| StoreError::from_sqlite(&self.path, cause))
    }

    /// Runs `work` in one transaction, which is kept only if `work` neither fails nor refuses.
    fn change<T>(
        &self,
        work: impl FnOnce(&Transaction) -> rusqlite::Result<Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        self.query(|connection| {
            let transaction = Transaction::new_unchecked(connection, TransactionBehavior::Immediate)?;
            let outcome = work(&transaction)?;
            if outcome.is_ok() {
                transaction.commit()?;
            }
            Ok(outcome)
        })?
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("cannot use {path}: {cause}")]
    File { path: PathBuf, cause: io::Error },
    #[error("{path} is not a capmatch store")]
    Foreign { path: PathBuf },
    #[error("{path} has store format {found}, but this release reads up to format {newest}: upgrade capmatch")]
    TooNew { path: PathBuf, found: i32, newest: i32 },
    #[error("cannot bring {path} up to this release's format: {cause}")]
    Migration { path: PathBuf, cause: Box<rusqlite_migration::Error> },
    #[error("the disk that holds {path} is full; the last committed round is whole, so free some space and try again")]
    DiskFull { path: PathBuf },
    #[error("cannot use the store {path}: {cause}")]
    Database { path: PathBuf, cause: rusqlite::Error },
    #[error("another `capmatch serve` is already running on {state}")]
    AlreadyServed { state: PathBuf },
    #[error("round {offered} cannot follow round {committed} in the store")]
    OutOfOrder { offered: u32, committed: u32 },
    #[error("there is no model yet: `capmatch serve` trains the first one")]
    NoModel,
    #[error("the model of round {round} is not in the store, which holds rounds {oldest} to {newest}")]
    NotRetained { round: u32, oldest: u32, newest: u32 },
    #[error("no site called {site:?} has joined or been invited")]
    UnknownSite { site: String },
    #[error("this coordinator does not know the invitation, or has withdrawn it: ask for a new one")]
    UnknownInvitation,
    #[error("the invitation has already been used: ask for a new one")]
    UsedInvitation,
    #[error("the invitation has expired: ask for a new one")]
    ExpiredInvitation,
    #[error("this key has been revoked or belongs to another site: join with a new key")]
    UnusableKey,
}

impl StoreError {
    fn from_sqlite(path: &Path, cause: rusqlite::Error) -> Self {
        let path = path.to_owned();
        match cause.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => Self::DiskFull { path },
            Some(ErrorCode::NotADatabase) => Self::Foreign { path },
            _ => Self::Database { path, cause },
        }
    }
}

fn create_private(path: &Path) -> Result<(), StoreError> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create_new(true).open(path).map_err(|cause| StoreError::File { path: path.into(), cause })?;
    Ok(())
}

/// A released migration never changes: a new format is a new entry.
const MIGRATIONS: &[M] = &[M::up(include_str!("migrations/1-first.sql"))];
const APPLICATION_ID: i32 = i32::from_be_bytes(*b"CapM");
const BUSY_TIMEOUT: Duration = Duration::from_secs(30);
