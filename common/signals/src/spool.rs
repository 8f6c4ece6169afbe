//! A temporary file for what cannot be read where it lies. It has no name, so however the process ends, it is gone.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::Fault;

/// One file for any number of pieces, because a process may have only so many open.
#[derive(Default)]
pub struct Spool {
    end: Option<Piece>,
}

/// A stretch of the spool, which reads as a file of its own.
#[derive(Clone)]
pub struct Piece {
    file: Arc<Mutex<File>>,
    start: u64,
    length: u64,
    position: u64,
}

impl Spool {
    /// `write` may read earlier pieces.
    pub fn keep(&mut self, write: impl FnOnce(&mut dyn Write) -> Result<(), Fault>) -> Result<Piece, Fault> {
        let empty = match &self.end {
            Some(end) => end.clone(),
            None => Piece { file: Arc::new(tempfile::tempfile()?.into()), start: 0, length: 0, position: 0 },
        };
        let mut writer = BufWriter::with_capacity(1 << 16, Growing(empty));
        write(&mut writer)?;
        let Growing(piece) = writer.into_inner().map_err(|error| error.into_error())?;
        self.end = Some(Piece { start: piece.start + piece.length, length: 0, ..piece.clone() });
        Ok(piece)
    }

    pub fn copy(&mut self, mut from: impl Read) -> Result<Piece, Fault> {
        self.keep(|to| Ok(io::copy(&mut from, to).map(drop)?))
    }
}

impl Piece {
    fn file_at(&self, position: u64) -> io::Result<MutexGuard<'_, File>> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.start + position))?;
        Ok(file)
    }
}

impl Read for Piece {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let position = self.position.min(self.length);
        let count = (&*self.file_at(position)?).take(self.length - position).read(buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Piece {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.length.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

struct Growing(Piece);

impl Write for Growing {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.0.file_at(self.0.length)?.write(bytes)?;
        self.0.length += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::read_to_string;

    use super::*;

    #[test]
    fn pieces_stay_apart_even_when_one_is_made_from_another_or_fails() {
        let (mut spool, long) = (Spool::default(), "abcdefg".repeat(30_000));
        let mut first = spool.copy(long.as_bytes()).unwrap();
        spool.keep(|to| to.write_all(b"half").map_err(Fault::from).and(Err(Fault::Missing))).err().unwrap();
        let second = spool.copy(first.clone().chain(&b"!"[..])).unwrap();
        assert!(read_to_string(second).unwrap() == long + "!");
        first.seek(SeekFrom::End(-2)).unwrap();
        assert_eq!(read_to_string(&mut first).unwrap(), "fg");
        first.seek(SeekFrom::Start(u64::MAX)).unwrap();
        assert_eq!(read_to_string(first).unwrap(), "");
    }
}
