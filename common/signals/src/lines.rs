//! Lines of a stream, in bounded memory and without copying.

use std::io::{self, Read};

use crate::Fault;

/// Lines end in LF, CRLF or CR.
pub struct Lines<R> {
    stream: R,
    buffer: Vec<u8>,
    /// The bytes read and not yet given out.
    start: usize,
    end: usize,
    after_return: bool,
    number: u64,
}

pub struct Line<'a> {
    pub text: &'a [u8],
    /// From 1.
    pub number: u64,
    /// False for a last line that the file stops in.
    pub is_ended: bool,
}

impl<R: Read> Lines<R> {
    pub fn new(stream: R) -> Self {
        Self { stream, buffer: vec![0; 1 << 16], start: 0, end: 0, after_return: false, number: 0 }
    }

    /// Of the line that comes next.
    pub fn next_number(&self) -> u64 {
        self.number + 1
    }

    pub fn next_line(&mut self) -> Result<Option<Line<'_>>, Fault> {
        let mut searched = 0;
        let (length, is_ended) = loop {
            if self.after_return && self.start < self.end {
                self.start += usize::from(self.buffer[self.start] == b'\n');
                self.after_return = false;
            }
            if let Some(at) = memchr::memchr2(b'\n', b'\r', &self.buffer[self.start + searched..self.end]) {
                self.after_return = self.buffer[self.start + searched + at] == b'\r';
                break (searched + at, true);
            }
            searched = self.end - self.start;
            if !self.refill()? {
                if searched == 0 {
                    return Ok(None);
                }
                break (searched, false);
            }
        };
        let text = &self.buffer[self.start..][..length];
        self.start += length + usize::from(is_ended);
        self.number += 1;
        Ok(Some(Line { text, number: self.number, is_ended }))
    }

    /// False at the end of the stream.
    fn refill(&mut self) -> Result<bool, Fault> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        if self.end == self.buffer.len() {
            if self.end >= LONGEST_LINE {
                return Err(TOO_LONG);
            }
            self.buffer.resize(2 * self.end, 0);
        }
        let count = loop {
            match self.stream.read(&mut self.buffer[self.end..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                count => break count?,
            }
        };
        self.end += count;
        Ok(count > 0)
    }
}

pub const LONGEST_LINE: usize = 1 << 18;
pub const TOO_LONG: Fault = Fault::Limit { what: "the length of a line", limit: "256 KB" };

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives one byte at a time, so that every line end falls between two reads.
    struct Trickle<'a>(&'a [u8]);

    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.read(&mut buffer[..1])
        }
    }

    #[test]
    fn every_kind_of_line_end_counts_once() {
        let mut lines = Lines::new(Trickle(b"a\r\n\r\nb\rc\n\nd"));
        let mut found = Vec::new();
        while let Some(line) = lines.next_line().unwrap() {
            found.push((line.number, String::from_utf8_lossy(line.text).into_owned(), line.is_ended));
        }
        let expected = [(1, "a", true), (2, "", true), (3, "b", true), (4, "c", true), (5, "", true), (6, "d", false)];
        assert_eq!(found, expected.map(|(number, text, is_ended)| (number, text.to_owned(), is_ended)));
    }

    #[test]
    fn an_endless_line_is_refused() {
        assert!(matches!(Lines::new(io::repeat(b'1')).next_line(), Err(Fault::Limit { .. })));
    }
}
