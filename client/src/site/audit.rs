//! The append-only audit log: one JSON object a line, and never any sensor data.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use capmatch_privacy::Spend;
use serde::Serialize;

use super::SiteError;

/// Something that happened at a site.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Entry {
    Connected {
        coordinator: String,
        transport: String,
    },
    Disconnected {
        reason: String,
    },
    /// The certificate now lasts until this Unix time.
    Renewed {
        expires: i64,
    },
    Accepted {
        run: String,
        round: u32,
        attempt: u64,
        exchange: String,
        secure_sum: bool,
    },
    Declined {
        run: String,
        round: u32,
        attempt: u64,
        reason: String,
    },
    /// The site is in a fixed group and will accept no other in this run.
    Grouped {
        run: String,
        members: Vec<String>,
    },
    /// Privacy loss set aside before an upload leaves.
    Reserved {
        run: String,
        attempt: u64,
        rho: Spend,
    },
    /// The upload was never part of a sum that could be unmasked.
    Released {
        run: String,
        attempt: u64,
    },
    /// An upload is about to leave.
    Contributed {
        run: String,
        round: u32,
        attempt: u64,
        bytes: u64,
        sha256: String,
    },
    /// The coordinator acknowledged an upload.
    Uploaded {
        round: u32,
        bytes: u64,
        transport: String,
    },
    /// The site gave up its shares for a sum over this many sites.
    Revealed {
        run: String,
        round: u32,
        attempt: u64,
        survivors: usize,
    },
    Ended {
        run: String,
        failure: Option<String>,
    },
}

pub(super) struct AuditLog {
    file: File,
    path: PathBuf,
}

impl AuditLog {
    pub fn exists(folder: &Path) -> bool {
        folder.join(FILE_NAME).exists()
    }

    pub fn open(folder: &Path) -> Result<Self, SiteError> {
        let path = folder.join(FILE_NAME);
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file = options.create(true).read(true).append(true).open(&path).map_err(SiteError::file(&path))?;
        finish_torn_line(&mut file).map_err(SiteError::file(&path))?;
        Ok(Self { file, path })
    }

    pub fn append(&mut self, entry: &Entry) -> Result<(), SiteError> {
        let line = Line { format: FORMAT, time: jiff::Timestamp::now(), entry };
        let mut text = serde_json::to_vec(&line).map_err(|error| SiteError::invalid(&self.path, error))?;
        text.push(b'\n');
        self.file.write_all(&text).map_err(SiteError::file(&self.path))?;
        if matches!(entry, Entry::Contributed { .. }) {
            // Nothing leaves the site that a power cut could strike from the log.
            self.file.sync_data().map_err(SiteError::file(&self.path))?;
        }
        Ok(())
    }
}

#[derive(Serialize)]
struct Line<'a> {
    format: u32,
    time: jiff::Timestamp,
    #[serde(flatten)]
    entry: &'a Entry,
}

/// Keeps a line that a crash cut short from spoiling the next one.
fn finish_torn_line(file: &mut File) -> io::Result<()> {
    let mut last = [b'\n'];
    if file.metadata()?.len() > 0 {
        file.seek(SeekFrom::End(-1))?;
        file.read_exact(&mut last)?;
    }
    if last == [b'\n'] { Ok(()) } else { file.write_all(b"\n") }
}

const FILE_NAME: &str = "audit.jsonl";
const FORMAT: u32 = 1;
