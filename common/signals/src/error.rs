//! What can be wrong with recordings.

use std::io;
use std::path::{Path, PathBuf};

use crate::AccelUnit;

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
    #[error("this is an old or encrypted Excel workbook; save it as xlsx or CSV")]
    OldWorkbook,

    #[error(
        "no sensor's x, y and z columns were found in its first 200 lines; give it a header like time,acc_x,acc_y,acc_z, or pass --columns"
    )]
    NoSensor,
    #[error("it is empty or too short: it has fewer than two rows of samples")]
    NoSamples,
    #[error("its first rows of samples are all NaN, empty or not numbers")]
    NoNumbers,
    #[error(
        "its rows have {cells} cells under {names} names; if the decimal mark is a comma too, export it with semicolons, else pass --columns"
    )]
    MoreCellsThanNames { names: usize, cells: usize },
    #[error("it has no column of times that advance, and states no rate; pass --rate")]
    NoTime,
    #[error("its time rises by 1 in each row; pass --rate if that counts rows, else --time-unit")]
    TimeCountsRows,
    #[error(
        "its times give {rate_hz:.4} samples a second, which no motion sensor has; pass --time-unit, or --rate to go without them"
    )]
    ImpossibleRate { rate_hz: f64 },
    #[error("its rows run from the newest to the oldest; sort them by time")]
    NewestFirst,
    #[error("its time jumps back over 1000 times; sort the rows by time, and keep one sensor and wearer to a file")]
    Unordered,
    #[error("its dates can be read day first or month first; pass --date-order dmy or mdy")]
    DateOrder,
    #[error("its acceleration has a size of about {size:.2}, which is gravity in no known unit; pass --accel-unit")]
    UnknownUnit { size: f64 },
    #[error("its header gives acceleration in {header}, but gravity has its size in {evident}; pass --accel-unit")]
    ConflictingUnit { header: AccelUnit, evident: AccelUnit },
    #[error(
        "its rotation is too fast for the unit that it was taken to have; pass --gyro-unit deg/s, or convert raw counts first"
    )]
    UnknownGyroUnit,

    #[error("it has no accelerometer; if that is in another file, name the folder or zip that holds both")]
    NoAcceleration,
    #[error(
        "its acceleration has no gravity in it (it is linear or free), and the model needs gravity; export total acceleration or the gravity sensor too, or train with --channels linear"
    )]
    NoGravity,
    #[error(
        "it has no {lacking}, and the model's channels are {needed}; record that too, or train a model with fewer --channels"
    )]
    MissingChannel { lacking: String, needed: String },
    #[error(
        "it was recorded at {rate_hz:.1} Hz, under a third of the model's rate of {model_hz} Hz; record faster, or train with a lower --rate"
    )]
    TooSlow { rate_hz: f64, model_hz: f64 },
    #[error("it is too short or too broken for one window: that needs {window_seconds:.2} s of every sensor without a gap, and it spans {seconds:.2} s{}", warnings.iter().flat_map(|warning| ["; ", warning]).collect::<String>())]
    NoWindows { seconds: f64, window_seconds: f64, warnings: Vec<String> },
    #[error("it holds {count} recordings; name one, such as {}", first.display())]
    SeveralRecordings { count: usize, first: PathBuf },

    #[error("this is a diary, not a recording")]
    Diary,
    #[error("the diary names no activity; fill in its `activity` column")]
    EmptyDiary,
    #[error("the entry ends before it starts")]
    EndsBeforeStart,
    #[error("the diary has dates, but its recording has no clock; give start and end in seconds from the first sample")]
    DiaryNeedsClock,
    #[error("no entry falls within a recording; check the diary's dates, or pass --time-zone or --date-order")]
    DiaryMissesRecordings,
    #[error("its times fit several recordings; give it dates, or name it after one, as walk.diary.csv for walk.csv")]
    DiaryOfWhich,
    #[error("it names the recording {0:?}, which is not among this wearer's; mend its `recording` column")]
    DiaryOfUnknown(PathBuf),
    #[error("this is not a diary; give it the header start,end,activity")]
    NoDiary,
    #[error("its labels are {}, and the model knows only {}; spell them as it does", list(found), list(known))]
    UnknownClasses { found: Vec<String>, known: Vec<String> },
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
