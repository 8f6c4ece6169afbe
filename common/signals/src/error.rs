//! What can be wrong with recordings.

use std::io;
use std::path::{Path, PathBuf};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("{}{}: {fault}", path.display(), line.map_or(String::new(), |line| format!(", line {line}")))]
    File { path: PathBuf, line: Option<u64>, fault: Fault },
    #[error("the labelled data needs at least two classes, but has {}; label more activities or wearers", list(found))]
    TooFewClasses { found: Vec<String> },
    #[error("wearer {wearer} has labels that do not match its windows or classes")]
    MismatchedLabels { wearer: String },
    #[error("{setting} is {value}, but must be {allowed}")]
    Setting { setting: &'static str, value: String, allowed: &'static str },
}

/// What is wrong with one file or folder.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    #[error("no such file or folder")]
    Missing,
    #[error("{0}")]
    Io(io::Error),
    #[error("the file is cut short or damaged ({0}); copy or export it again")]
    Damaged(String),
    #[error("its format version is {found}, and this capmatch reads up to {known}; upgrade capmatch")]
    NewerVersion { found: u32, known: u32 },
    #[error("no recordings here; expected a public data set, or one folder of recordings for each wearer")]
    NoRecordings,
    #[error("this holds several public data sets; name the folder of one")]
    SeveralDataSets,
    #[error("{0}")]
    Unreadable(String),
    #[error("{what} is past the limit of {limit}")]
    Limit { what: &'static str, limit: &'static str },
    #[error("the archive is encrypted or packed in a way that cannot be read; unpack it first")]
    UnreadableArchive,
    #[error("expected {expected} values but found {found}; the file is cut short or damaged")]
    ValueCount { expected: usize, found: usize },
    #[error("expected {expected} rows but found {found}; this file or one beside it is cut short")]
    RowCount { expected: usize, found: usize },
    #[error("expected {expected} but found {found:?}")]
    Unexpected { expected: &'static str, found: String },
}

impl Fault {
    pub(crate) fn at(self, path: &Path) -> Error {
        Error::File { path: path.into(), line: None, fault: self }
    }

    pub(crate) fn at_line(self, path: &Path, line: u64) -> Error {
        Error::File { path: path.into(), line: Some(line), fault: self }
    }

    pub(crate) fn unexpected(expected: &'static str, found: &[u8]) -> Self {
        Self::Unexpected { expected, found: String::from_utf8_lossy(&found[..found.len().min(60)]).into_owned() }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        let error = match error.downcast::<Self>() {
            Ok(fault) => return fault,
            Err(error) => error,
        };
        match error.kind() {
            io::ErrorKind::NotFound => Self::Missing,
            io::ErrorKind::UnexpectedEof | io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput => {
                Self::Damaged(error.to_string())
            }
            _ => Self::Io(error),
        }
    }
}

/// Names the file that a fault belongs to.
pub(crate) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<Fault>> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|fault| fault.into().at(path))
    }
}

fn list(names: &[String]) -> String {
    if names.is_empty() { "none".into() } else { names.join(", ") }
}
