//! A file that another program is still writing.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

/// Waits at the end for more. If the file is emptied or replaced, it starts again from the top.
pub struct Followed {
    path: PathBuf,
    file: File,
}

impl Followed {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self { path: path.into(), file: File::open(path)? })
    }

    fn was_replaced(&mut self) -> io::Result<bool> {
        // Between a logger's renaming the old file and making the new one, there is none.
        let Ok(now) = fs::metadata(&self.path) else { return Ok(false) };
        #[cfg(unix)]
        if std::os::unix::fs::MetadataExt::ino(&now) != std::os::unix::fs::MetadataExt::ino(&self.file.metadata()?) {
            return Ok(true);
        }
        Ok(now.is_file() && now.len() < self.file.stream_position()?)
    }
}

impl Read for Followed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.file.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            if self.was_replaced()? {
                self.file = File::open(&self.path)?;
            } else {
                thread::sleep(Duration::from_millis(100));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reading_goes_on_after_the_file_is_emptied_or_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log.csv");
        fs::write(&path, "one, at length").unwrap();
        let mut followed = Followed::open(&path).unwrap();
        let mut next = || {
            let mut buffer = [0; 64];
            let count = followed.read(&mut buffer).unwrap();
            String::from_utf8_lossy(&buffer[..count]).into_owned()
        };
        assert_eq!(next(), "one, at length");
        fs::write(&path, "two").unwrap();
        assert_eq!(next(), "two");
        fs::rename(&path, folder.path().join("log.1.csv")).unwrap();
        fs::write(&path, "three, at length").unwrap();
        assert_eq!(next(), "three, at length");
    }
}
