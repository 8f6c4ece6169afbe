//! A small table read whole: a diary, or an app's notes on a recording.

use std::io::Read;
use std::path::PathBuf;

use super::text::{Dialect, transcode};
use crate::files::Source;
use crate::{Fault, ReadOptions};

pub struct Sheet {
    pub path: PathBuf,
    pub dialect: Dialect,
    /// Each with its line number.
    pub rows: Vec<(u64, Vec<Vec<u8>>)>,
    /// The file is too large, and these are only enough rows to tell what it is.
    pub is_cut: bool,
}

impl Sheet {
    pub fn read(source: &Source, options: &ReadOptions) -> Result<Self, Fault> {
        let mut bytes = Vec::new();
        transcode(source.open()?, options.encoding)?.take(LARGEST + 1).read_to_end(&mut bytes)?;
        let is_cut = bytes.len() as u64 > LARGEST;
        if is_cut {
            bytes.truncate(1 << 16);
        }
        let lines = || bytes.split(|byte| b"\r\n".contains(byte)).take(400);
        let wide_lines = |separator: &u8| {
            lines()
                .filter(|line| Dialect { separator: *separator, decimal_comma: false }.cells(line).len() >= 3)
                .count()
        };
        let separator = b",|;\t".iter().copied().max_by_key(wide_lines).unwrap_or(b',');
        let mut reader =
            csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(&bytes[..]);
        let mut rows = Vec::new();
        let (mut counted, mut line) = (0, 1);
        for record in reader.byte_records() {
            let record = record.map_err(|error| Fault::Damaged(error.to_string()))?;
            // The reader's own count is off after empty lines and with CR endings.
            let start = record.position().map_or(counted, |position| position.byte() as usize);
            let start = start + bytes[start..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
            line += (counted..start)
                .filter(|&at| bytes[at] == b'\n' || (bytes[at] == b'\r' && bytes.get(at + 1) != Some(&b'\n')))
                .count() as u64;
            counted = start;
            let unquoted = |cell: &[u8]| {
                if let [b'"', inner @ .., b'"'] = cell.trim_ascii() {
                    inner.to_vec()
                } else {
                    cell.trim_ascii().to_vec()
                }
            };
            rows.push((line, record.iter().map(unquoted).collect()));
        }
        Ok(Self {
            path: source.path.clone(),
            dialect: Dialect { separator, decimal_comma: separator != b',' },
            rows,
            is_cut,
        })
    }
}

const LARGEST: u64 = 2 << 20;
