//! Where the files lie in a tar archive: POSIX's ustar, with the long names of GNU and of pax.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use crate::Fault;

pub fn is_named_as_one(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    [".tar", ".tar.gz", ".tgz"].iter().any(|ending| name.ends_with(ending))
}

/// Visits each plain file's name and bytes. Links and folders are passed over.
pub fn for_each_file(
    mut archive: impl Read + Seek,
    mut visit: impl FnMut(&str, Range<u64>) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let (mut start, mut long_name, mut header) = (0, None, [0; BLOCK as usize]);
    loop {
        archive.seek(SeekFrom::Start(start))?;
        archive.read_exact(&mut header)?;
        if header.iter().all(|&byte| byte == 0) {
            return Ok(());
        }
        let (checksum, size) = (octal(&header[148..156]), octal(&header[124..136]));
        header[148..156].fill(b' ');
        let size = size.filter(|_| checksum == Some(header.iter().map(|&byte| u64::from(byte)).sum()));
        let size = size.ok_or_else(|| Fault::Damaged("a tar header is not valid".into()))?;
        start += BLOCK;
        match header[156] {
            kind @ (b'L' | b'x') => {
                let mut notes = Vec::new();
                archive.by_ref().take(size.min(LONGEST_NOTES)).read_to_end(&mut notes)?;
                let notes = text(&notes);
                let path = || notes.lines().find_map(|line| line.split_once(' ')?.1.strip_prefix("path="));
                long_name = if kind == b'L' { Some(&notes[..]) } else { path() }.map(String::from);
            }
            b'0' | 0 => {
                let folder = if header[257..263] == *b"ustar\0" { text(&header[345..500]) } else { String::new() };
                let name = long_name.take().unwrap_or_else(|| format!("{folder}/{}", text(&header[..100])));
                visit(&name, start..start + size)?;
            }
            _ => long_name = None,
        }
        start += size.next_multiple_of(BLOCK);
    }
}

fn text(field: &[u8]) -> String {
    String::from_utf8_lossy(field.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}

fn octal(field: &[u8]) -> Option<u64> {
    u64::from_str_radix(text(field).trim(), 8).ok()
}

const BLOCK: u64 = 512;
const LONGEST_NOTES: u64 = 1 << 16;
