//! Small files of state: private to their owner, written whole or not at all, and versioned.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;

/// Makes a folder, and any missing above it, that only the owner can enter.
pub fn create_folder(path: &Path) -> Result<(), FileError> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path).map_err(|cause| FileError::Write { path: path.into(), cause })
}

/// Replaces a file in one step that survives a power cut. Only the owner can read it.
pub fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<(), FileError> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let replace = || {
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(contents.as_ref())?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
    };
    replace().map_err(|cause| FileError::Write { path: path.into(), cause })
}

/// Reads text as editors and shells save it: UTF-8 with or without a mark, or PowerShell's UTF-16.
pub fn read(path: &Path) -> Result<String, FileError> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(LONGEST + 1).read_to_end(&mut bytes))
        .map_err(|cause| FileError::Read { path: path.into(), cause })?;
    if bytes.len() as u64 > LONGEST {
        return Err(FileError::invalid(path, "it is longer than 1 MiB"));
    }
    let text = match bytes.as_slice() {
        [0xFF, 0xFE, wide @ ..] => {
            String::from_utf16(&wide.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair)).collect::<Vec<_>>())
                .ok()
        }
        [0xEF, 0xBB, 0xBF, text @ ..] | text => str::from_utf8(text).ok().map(str::to_owned),
    };
    text.ok_or_else(|| FileError::invalid(path, "it is not UTF-8 text"))
}

/// Reads a TOML file whose `format` is at most `newest`.
pub fn read_toml<T: DeserializeOwned>(path: &Path, newest: u32) -> Result<T, FileError> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    let text = read(path)?;
    let invalid = |error: toml::de::Error| FileError::invalid(path, error.to_string().trim_end());
    match toml::from_str(&text).map_err(invalid)? {
        Versioned { format } if format > newest => Err(FileError::TooNew { path: path.into(), format, newest }),
        _ => toml::from_str(&text).map_err(invalid),
    }
}

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("cannot read {path}: {cause}")]
    Read { path: PathBuf, cause: io::Error },
    #[error("cannot write {path}: {cause}")]
    Write { path: PathBuf, cause: io::Error },
    #[error("cannot use {path}: {reason}")]
    Invalid { path: PathBuf, reason: String },
    #[error("{path} has format {format}, but this release reads up to format {newest}: upgrade capmatch")]
    TooNew { path: PathBuf, format: u32, newest: u32 },
}

impl FileError {
    pub fn invalid(path: &Path, reason: impl Display) -> Self {
        Self::Invalid { path: path.into(), reason: reason.to_string() }
    }
}

const LONGEST: u64 = 1 << 20;
