//! Why a client cannot join or go on.

use std::io;
use std::path::PathBuf;

use capmatch_link::client::Fault;
use capmatch_link::files::FileError;

use crate::participant::Failure;
use crate::site::SiteError;

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("{folder} has not joined a study: run `join` with an invitation first")]
    NotJoined { folder: PathBuf },
    #[error("the invitation expired at {at}: ask for a new one, unless this machine's clock ({now}) is wrong")]
    ExpiredInvitation { at: String, now: String },
    #[error("cannot read the recordings at {path}: {cause}")]
    NoRecordings { path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Link(#[from] Fault),
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Site(#[from] SiteError),
    #[error(transparent)]
    Run(#[from] Failure),
}
