//! Generates the wire types with protox, so that building needs no `protoc`.

use std::error::Error;
use std::fs;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={DEFINITIONS}");
    let mut files = fs::read_dir(DEFINITIONS)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|extension| extension == "proto"));
    files.sort();
    tonic_prost_build::configure().bytes(".capmatch.v1.Chunk").compile_fds(protox::compile(files, ["."])?)?;
    Ok(())
}

const DEFINITIONS: &str = "capmatch/v1";
