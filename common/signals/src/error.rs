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
}

impl Fault {
    pub(crate) fn at(self, path: &Path) -> Error {
        Error::File { path: path.into(), line: None, fault: self }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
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
