//! Files for tests.

use std::fs;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::{Cursor, Write};
use std::path::Path;

use proptest::test_runner::{Config, RngSeed};
use tempfile::TempDir;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

/// The same cases on every run.
pub fn repeatable(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Config::default() }
}

pub fn write_files(files: &[(impl AsRef<str>, impl AsRef<[u8]>)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, contents) in files {
        let path = folder.path().join(name.as_ref());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }
    if let Some(corpus) = std::env::var_os("CAPMATCH_FUZZ_SEEDS") {
        seed_fuzzer(Path::new(&corpus), files);
    }
    folder
}

/// Bundles the files as `fuzz/src/files.rs` reads them, cut to several lengths, as short inputs run faster.
fn seed_fuzzer(corpus: &Path, files: &[(impl AsRef<str>, impl AsRef<[u8]>)]) {
    for most_lines in [14, 90, 400] {
        let mut bundle = Vec::new();
        for (name, contents) in files {
            let lines = contents.as_ref().split_inclusive(|byte| *byte == b'\n').take(most_lines);
            bundle.extend(name.as_ref().bytes().chain(*b"\n").chain(lines.flatten().copied()).chain(*b"\n@@\n"));
        }
        if bundle.len() <= 1 << 15 {
            let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(&bundle);
            fs::write(corpus.join(format!("seed-{hash:x}")), bundle).unwrap();
        }
    }
}

pub fn zip_of(files: &[(impl AsRef<str>, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, contents) in files {
        archive.start_file(name.as_ref(), SimpleFileOptions::default()).unwrap();
        archive.write_all(contents.as_ref()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// A made-up walk, smooth enough to be sampled at any rate: acceleration in g, then rotation in rad/s.
pub fn walk(seconds: f64) -> [f64; 6] {
    let wave = |hz: f64, phase: f64| (std::f64::consts::TAU * hz * seconds + phase).sin();
    [
        0.3 * wave(1.0, 0.0),
        0.96 + 0.4 * wave(2.0, 1.0),
        0.28 + 0.1 * wave(0.3, 2.0),
        wave(1.0, 3.0),
        0.5 * wave(2.0, 4.0),
        -0.2,
    ]
}

/// Twelve seconds of [`walk`], with one line from `row` for each sample.
pub fn table(header: &str, rate_hz: u32, row: impl Fn(f64, [f64; 6]) -> String) -> String {
    let times = (0..=12 * rate_hz).map(|index| f64::from(index) / f64::from(rate_hz));
    times.fold(format!("{header}\n"), |text, seconds| text + &row(seconds, walk(seconds)) + "\n")
}

/// Three axes times `scale`, between commas.
pub fn axes(values: &[f64], scale: f64) -> String {
    format!("{:.5},{:.5},{:.5}", values[0] * scale, values[1] * scale, values[2] * scale)
}

/// Both sensors in m/s² and rad/s.
pub fn both(values: [f64; 6]) -> String {
    format!("{},{}", axes(&values, crate::GRAVITY), axes(&values[3..], 1.0))
}

/// The plain form at 50 Hz, with `time` writing each row's time.
pub fn timed(time: impl Fn(f64) -> String) -> String {
    table("time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z", 50, |seconds, values| {
        format!("{},{}", time(seconds), both(values))
    })
}

pub fn plain() -> String {
    timed(|seconds| format!("{seconds:.2}"))
}

/// The time of day, `seconds` after `start` seconds past midnight.
pub fn clock(start: u32, seconds: f64) -> String {
    let milli = (u64::from(start) * 1000 + (seconds * 1e3).round() as u64) % 86_400_000;
    format!("{:02}:{:02}:{:02}.{:03}", milli / 3_600_000, milli / 60_000 % 60, milli / 1000 % 60, milli % 1000)
}
