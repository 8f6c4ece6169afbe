//! The files under a path, whether on disk, gzipped, or inside archives. Nothing is unpacked under its own name.

use std::cmp::Ordering;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use deflate64::Deflate64Decoder;
use flate2::CrcReader;
use flate2::read::{DeflateDecoder, MultiGzDecoder};
use zip::{CompressionMethod, ZipArchive};

use crate::error::InFile;
use crate::spool::{Piece, Spool};
use crate::{Fault, Result, tar, workbook};

pub type Stream = Box<dyn Read + Send>;

/// A file that can be opened any number of times, beside others of the same archive.
#[derive(Clone)]
pub struct Source {
    /// As a user would name it. An archive counts as a folder.
    pub path: PathBuf,
    stored: Stored,
    entry: Option<Entry>,
}

/// The files at or under `path`, in natural order, without hidden ones.
///
/// An archive inside a folder that cannot be read is listed as a file that fails to open. A tar archive is
/// opened only if it is `path` itself.
pub fn list(path: &Path) -> Result<Vec<Source>> {
    let (mut sources, spool) = (Vec::new(), &mut Spool::default());
    let kind = fs::metadata(path).in_file(path)?;
    if kind.is_dir() {
        walk(path, 0, spool, &mut sources).in_file(path)?;
    } else if tar::is_named_as_one(path) {
        Source::on_disk(path).expand_tar(spool, &mut sources).in_file(path)?;
    } else if kind.is_file() {
        Source::on_disk(path).expand(0, spool, &mut sources).in_file(path)?;
    } else {
        let piped = spool.copy(File::open(path).in_file(path)?).in_file(path)?;
        Source::spooled(path.into(), piped).expand(0, spool, &mut sources).in_file(path)?;
    }
    sources.sort_by(|a, b| natural_order(&a.path.to_string_lossy(), &b.path.to_string_lossy()));
    Ok(sources)
}

/// Orders numbers in names by value, so that 2 comes before 10.
pub fn natural_order(a: &str, b: &str) -> Ordering {
    fn parts(name: &str) -> impl Iterator<Item = (usize, &[u8])> {
        let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
        runs.map(|run| (if run[0].is_ascii_digit() { run.len() } else { usize::MAX }, run))
    }
    parts(a).cmp(parts(b))
}

impl Source {
    pub fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// False for pictures, documents and the like, which a folder of recordings may hold too.
    pub fn may_hold_samples(&self) -> bool {
        let known = ["csv", "tsv", "txt", "dat", "log", "cwa", "gz", "xls"];
        !matches!(self.stored, Stored::Disk(_)) && self.entry.is_none()
            || self.path.extension().is_none()
            || known.iter().any(|extension| has_extension(&self.path, extension))
    }

    /// The contents, unpacked. Reading fails at a wrong checksum, and past the limit on unpacked size.
    pub fn open(&self) -> Result<Stream, Fault> {
        let mut file = self.stored.open()?;
        let (mut stream, mut packed, mut is_packed): (Stream, _, _) = match self.entry {
            None => {
                let size = size_of_file(&mut file)?;
                (Box::new(file), size, false)
            }
            Some(Entry { start, packed, method, checksum }) => {
                file.seek(SeekFrom::Start(start))?;
                let bytes = file.take(packed);
                let unpacked: Stream = match method {
                    Some(CompressionMethod::Stored) => Box::new(bytes),
                    Some(CompressionMethod::Deflated) => Box::new(DeflateDecoder::new(bytes)),
                    Some(CompressionMethod::Deflate64) => Box::new(Deflate64Decoder::new(bytes)),
                    _ => return Err(Fault::UnreadableArchive),
                };
                (Box::new(Checked { stream: CrcReader::new(unpacked), checksum }), packed, true)
            }
        };
        let mut peeked = BufReader::new(stream);
        if peeked.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
            (stream, is_packed) = (Box::new(MultiGzDecoder::new(peeked)), true);
        } else {
            stream = Box::new(peeked);
        }
        packed = if is_packed { most_unpacked(packed) } else { u64::MAX };
        Ok(Box::new(Capped { stream, left: packed }))
    }

    fn on_disk(path: &Path) -> Self {
        Self { path: path.into(), stored: Stored::Disk(path.into()), entry: None }
    }

    fn spooled(path: PathBuf, piece: Piece) -> Self {
        Self { path, stored: Stored::Spooled(piece), entry: None }
    }

    /// Adds this file, or its entries if it is an archive. A workbook's entries are its sheets.
    fn expand(self, depth: usize, spool: &mut Spool, sources: &mut Vec<Source>) -> Result<(), Fault> {
        let mut file = self.stored.open()?;
        let mut signature = [0; 4];
        if file.read_exact(&mut signature).is_err() || !matches!(&signature, b"PK\x03\x04" | b"PK\x05\x06") {
            sources.push(self);
            return Ok(());
        }
        let allowed = most_unpacked(size_of_file(&mut file)?);
        let mut archive = ZipArchive::new(BufReader::new(file))?;
        if archive.decompressed_size().is_some_and(|size| size > allowed.into()) {
            return Err(TOO_LARGE);
        }
        if archive.index_for_name("xl/workbook.xml").is_some() {
            for (name, text) in workbook::sheets(self.stored.open()?, spool)? {
                sources.push(Self::spooled(self.path.join(name.replace(['/', '.'], " ")), text));
            }
            return Ok(());
        }
        for index in 0..archive.len() {
            let entry = archive.by_index_raw(index)?;
            let Some(path) = self.path_of(&entry.name()?).filter(|_| !entry.is_dir()) else { continue };
            let place = Entry {
                start: entry.data_start().ok_or(Fault::UnreadableArchive)?,
                packed: entry.compressed_size(),
                method: (!entry.encrypted()).then(|| entry.compression()),
                checksum: Some(entry.crc32()),
            };
            let source = Self { path, stored: self.stored.clone(), entry: Some(place) };
            if !["zip", "xlsx"].iter().any(|extension| has_extension(&source.path, extension)) {
                sources.push(source);
            } else if depth < DEEPEST_ARCHIVE {
                let inner = spool.copy(source.open()?)?;
                Self::spooled(source.path, inner).expand(depth + 1, spool, sources)?;
            } else {
                let too_deep = Fault::Limit { what: "the nesting of archives", limit: "2 deep" };
                sources.push(Self { stored: Stored::Unreadable(too_deep.to_string()), ..source });
            }
            check_count(sources)?;
        }
        Ok(())
    }

    fn expand_tar(self, spool: &mut Spool, sources: &mut Vec<Source>) -> Result<(), Fault> {
        let file = spool.copy(self.open()?)?;
        let stored = Stored::Spooled(file.clone());
        tar::for_each_file(file, |name, bytes| {
            let method = Some(CompressionMethod::Stored);
            let entry = Some(Entry { start: bytes.start, packed: bytes.end - bytes.start, method, checksum: None });
            sources.extend(self.path_of(name).map(|path| Self { path, stored: stored.clone(), entry }));
            check_count(sources)
        })
    }

    /// Of an entry of this archive, unless it is hidden.
    fn path_of(&self, entry: &str) -> Option<PathBuf> {
        let parts = || entry.split(['/', '\\']).filter(|part| !matches!(*part, "" | "." | ".."));
        (!parts().any(is_hidden)).then(|| self.path.join(parts().collect::<PathBuf>()))
    }
}

#[derive(Clone)]
enum Stored {
    Disk(PathBuf),
    Spooled(Piece),
    Unreadable(String),
}

impl Stored {
    fn open(&self) -> Result<Box<dyn Seekable>, Fault> {
        match self {
            Self::Disk(path) => Ok(Box::new(File::open(path)?)),
            Self::Spooled(piece) => Ok(Box::new(piece.clone())),
            Self::Unreadable(reason) => Err(Fault::Unreadable(reason.clone())),
        }
    }
}

trait Seekable: Read + Seek + Send {}

impl<T: Read + Seek + Send> Seekable for T {}

/// Leaves the file at its start. A pipe has no size, and counts as empty.
fn size_of_file(file: &mut impl Seek) -> io::Result<u64> {
    file.seek(SeekFrom::End(0)).map_or(Ok(0), |size| file.rewind().map(|()| size))
}

/// Where a file lies in its archive.
#[derive(Clone, Copy)]
struct Entry {
    start: u64,
    packed: u64,
    /// None if encrypted.
    method: Option<CompressionMethod>,
    checksum: Option<u32>,
}

fn walk(folder: &Path, depth: usize, spool: &mut Spool, sources: &mut Vec<Source>) -> Result<(), Fault> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let path = entry.path();
        if is_hidden(&entry.file_name().to_string_lossy()) {
            continue;
        }
        let added = match fs::metadata(&path) {
            Err(error) => Err(error.into()),
            Ok(kind) if kind.is_dir() && (depth == DEEPEST_FOLDER || leads_back(&path, folder)) => Ok(()),
            Ok(kind) if kind.is_dir() => walk(&path, depth + 1, spool, sources),
            Ok(kind) if !kind.is_file() => Ok(()),
            // An archive beside its unpacked copy would count everything twice.
            Ok(_) if has_extension(&path, "zip") && path.with_extension("").is_dir() => Ok(()),
            Ok(_) if has_extension(&path, "gz") && path.with_extension("").is_file() => Ok(()),
            Ok(_) => Source::on_disk(&path).expand(0, spool, sources),
        };
        check_count(sources)?;
        if let Err(fault) = added {
            sources.push(Source { path, stored: Stored::Unreadable(fault.to_string()), entry: None });
        }
    }
    Ok(())
}

/// Whether `path` is a link to `folder` or to a folder above it.
fn leads_back(path: &Path, folder: &Path) -> bool {
    matches!((path.canonicalize(), folder.canonicalize()), (Ok(target), Ok(folder)) if folder.starts_with(&target))
}

fn check_count(sources: &[Source]) -> Result<(), Fault> {
    if sources.len() > 200_000 { Err(Fault::Limit { what: "the number of files", limit: "200,000" }) } else { Ok(()) }
}

fn is_hidden(name: &str) -> bool {
    name.starts_with('.') || name.starts_with("~$") || ["__MACOSX", "Thumbs.db", "desktop.ini"].contains(&name)
}

pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}

/// Recordings pack to about a quarter of their size; only a made-up file comes near this.
fn most_unpacked(packed: u64) -> u64 {
    packed.saturating_mul(200).max(64 << 20)
}

struct Capped {
    stream: Stream,
    left: u64,
}

impl Read for Capped {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        self.left = self.left.checked_sub(count as u64).ok_or_else(|| io::Error::other(TOO_LARGE))?;
        Ok(count)
    }
}

struct Checked {
    stream: CrcReader<Stream>,
    checksum: Option<u32>,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        if count == 0 && !buffer.is_empty() && self.checksum.is_some_and(|sum| sum != self.stream.crc().sum()) {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "wrong checksum"));
        }
        Ok(count)
    }
}

impl From<zip::result::ZipError> for Fault {
    fn from(error: zip::result::ZipError) -> Self {
        Self::Damaged(error.to_string())
    }
}

const TOO_LARGE: Fault =
    Fault::Limit { what: "the unpacked size", limit: "64 MB or 200 times the packed size, whichever is more" };
const DEEPEST_ARCHIVE: usize = 2;
const DEEPEST_FOLDER: usize = 12;

#[cfg(all(test, unix))]
mod tests {
    use std::fs;
    use std::io::read_to_string;
    use std::process::Command;

    use super::list;
    use crate::testing::write_files;

    #[test]
    fn what_tar_packs_is_listed_whole_and_a_cut_or_altered_archive_is_refused() {
        let deep = format!("set/{0}/{0}/b.txt", "long".repeat(15));
        let files = [("set/a.txt", "a".repeat(513)), (&deep[..], "b".into())];
        let folder = write_files(&files);
        for (name, options) in [("set.tgz", "-z"), ("set.tar.gz", "-z --format=ustar"), ("set.tar", "--format=pax")] {
            let mut tar = Command::new("tar");
            tar.current_dir(&folder).args(["-cf", name]).args(options.split(' ')).arg("./set");
            assert!(tar.status().unwrap().success());
            let path = folder.path().join(name);
            let found = list(&path).unwrap().into_iter();
            let found = found.map(|source| (source.path.clone(), read_to_string(source.open().unwrap()).unwrap()));
            assert_eq!(found.collect::<Vec<_>>(), files.clone().map(|(name, text)| (path.join(name), text)));

            let mut bytes = fs::read(&path).unwrap();
            fs::write(&path, &bytes[..bytes.len() / 4]).unwrap();
            assert!(list(&path).err().unwrap().to_string().contains("cut short"));
            bytes[20] ^= 1;
            fs::write(&path, bytes).unwrap();
            assert!(list(&path).is_err());
        }
    }
}
