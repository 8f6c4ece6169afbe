//! What can go wrong in training, and in reading or writing a model.

use std::io;
use std::path::PathBuf;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("expected {expected} {what}, found {actual}")]
    Size { what: &'static str, expected: usize, actual: usize },
    #[error("there are {actual} {what}, and a model takes 1 to {most}")]
    Limit { what: &'static str, most: usize, actual: usize },
    #[error("the {what} hold a value that is not a finite number")]
    NotFinite { what: &'static str },
    #[error("a training batch needs at least one row")]
    EmptyBatch,
    #[error("unknown device {0:?}; choose auto, cpu, cuda or cuda:N")]
    UnknownDevice(String),
    #[error("this program was built without CUDA; use --device cpu, or build it with `--features cuda`")]
    BuiltWithoutCuda,
    #[error("CUDA device {ordinal} cannot be used ({reason}); check nvidia-smi, or use --device cpu")]
    CudaUnavailable { ordinal: usize, reason: String },
    #[error("the {what} has format {found}, and this program reads up to format {known}; upgrade capmatch")]
    NewerFormat { what: &'static str, found: u32, known: u32 },
    #[error(
        "the model is a {0:?} network; only `capmatch predict` runs the papers' networks, or else upgrade capmatch"
    )]
    UnknownArchitecture(String),
    #[error("this is not a capmatch model, or it is damaged or cut short ({0}); copy or export it again")]
    DamagedModel(String),
    #[error("the saved optimiser state is damaged or belongs to another optimiser")]
    DamagedOptimiser,
    #[error("the model takes {expected}, but the recordings give {actual}; use a model trained on such recordings")]
    OtherWindows { expected: String, actual: String },
    #[error("cannot {action} the model {}: {cause}", path.display())]
    File { action: &'static str, path: PathBuf, cause: io::Error },
    #[error("{} is past the limit of {most_megabytes} MB for a model; name a file that capmatch wrote", path.display())]
    TooLarge { path: PathBuf, most_megabytes: u64 },
    #[error("that is a run's folder; name the model in it, {}", model.display())]
    Folder { model: PathBuf },
    #[error("{}: {cause}", path.display())]
    InFile { path: PathBuf, cause: Box<Error> },
    #[error("a tensor operation failed: {0}")]
    Tensor(Box<candle_core::Error>),
}

impl Error {
    /// For a model file that cannot be used. `reason` may quote the file.
    pub fn damaged(reason: impl ToString) -> Self {
        Self::DamagedModel(reason.to_string().chars().filter(|character| !character.is_control()).take(200).collect())
    }
}

impl From<candle_core::Error> for Error {
    fn from(error: candle_core::Error) -> Self {
        Self::Tensor(Box::new(error))
    }
}

pub(crate) fn check_size(what: &'static str, expected: usize, actual: usize) -> Result<()> {
    if expected == actual { Ok(()) } else { Err(Error::Size { what, expected, actual }) }
}

pub(crate) fn check_finite(what: &'static str, values: &[f32]) -> Result<()> {
    // Without an early exit the loop vectorises.
    let finite = values.iter().fold(true, |finite, value| finite & value.is_finite());
    if finite { Ok(()) } else { Err(Error::NotFinite { what }) }
}
