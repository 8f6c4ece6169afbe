//! Inputs as files.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Component, Path};

use tempfile::TempDir;
use zip::ZipArchive;

pub fn folder_of<'a>(files: impl IntoIterator<Item = (&'a str, &'a [u8])>) -> TempDir {
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    for (name, contents) in files {
        if Path::new(name).components().all(|part| matches!(part, Component::Normal(_))) {
            let path = folder.path().join(name);
            // A name that the file system refuses is one file fewer.
            let _ = path.parent().map(fs::create_dir_all);
            let _ = fs::write(path, contents);
        }
    }
    folder
}

/// Each file is a line with its name, then its contents, then [`END_OF_FILE`].
pub fn unbundle(mut bundle: &[u8]) -> Vec<(&str, &[u8])> {
    let mut files = Vec::new();
    while let Some(line_end) = bundle.iter().position(|byte| *byte == b'\n') {
        let (name, rest) = (&bundle[..line_end], &bundle[line_end + 1..]);
        let length = rest.windows(END_OF_FILE.len()).position(|bytes| bytes == END_OF_FILE).unwrap_or(rest.len());
        files.extend(str::from_utf8(name).map(|name| (name, &rest[..length])));
        bundle = rest.get(length + END_OF_FILE.len()..).unwrap_or_default();
    }
    files
}

/// A file as the first release stored it.
pub fn released(name: &str) -> Vec<u8> {
    let archive = File::open(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/released/stored-1.zip"));
    let (mut archive, mut bytes) = (ZipArchive::new(archive.unwrap()).unwrap(), Vec::new());
    archive.by_name(name).unwrap().read_to_end(&mut bytes).unwrap();
    bytes
}

/// As in the readers' `testing.rs`, which writes the first bundles.
const END_OF_FILE: &[u8] = b"\n@@\n";
