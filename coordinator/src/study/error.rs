//! Why a study cannot be made, opened or run.

use std::io;
use std::path::PathBuf;

use capmatch_learn::federated::MethodError;
use capmatch_link::IdentityError;
use capmatch_link::files::FileError;
use capmatch_link::server::BindError;

use crate::engine::{Failure, SettingsError};
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum StudyError {
    #[error("{folder} holds no study: make one with `capmatch init`")]
    NoStudy { folder: PathBuf },
    #[error("{file} already exists, and a study is never overwritten: choose another folder")]
    Taken { file: PathBuf },
    #[error("{0}")]
    Setting(String),
    #[error("{path} has no wearer called {name:?}; it has {known}")]
    UnknownWearer { path: PathBuf, name: String, known: String },
    #[error("wearer {name:?} is both labelled and tested: a test wearer is never trained on")]
    LabelledAndTested { name: String },
    #[error(
        "round {round} was run without a privacy budget, so no epsilon can hold for this study: take epsilon out of \
         study.toml, or start a new study"
    )]
    BudgetTooLate { round: u32 },
    #[error("cannot start the coordinator: {0}")]
    Start(io::Error),
    #[error("the run was given up: {0}")]
    Abandoned(String),
    #[error(transparent)]
    Run(#[from] Failure),
    #[error(transparent)]
    Plan(#[from] SettingsError),
    #[error(transparent)]
    Bind(#[from] BindError),
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Identity(#[from] IdentityError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Recordings(#[from] capmatch_signals::Error),
    #[error(transparent)]
    Model(#[from] capmatch_learn::Error),
    #[error(transparent)]
    Method(#[from] MethodError),
}
