//! One walk, saved in many ways, gives the same windows.

mod apps;
mod faults;
mod spellings;

use clap::{Args, Command, FromArgMatches};

use crate::testing::{walk, write_files};
use crate::{Error, ReadOptions, Recording, Report, Result, WindowFormat, Windows};

fn options(flags: &str) -> ReadOptions {
    let command = ReadOptions::augment_args(Command::new("test").no_binary_name(true));
    ReadOptions::from_arg_matches(&command.get_matches_from(flags.split_whitespace())).unwrap()
}

fn format(channels: usize) -> WindowFormat {
    let mut format = WindowFormat::inertial(50.0);
    format.channels.truncate(channels);
    format
}

fn cut_files(files: &[(&str, impl AsRef<[u8]>)], channels: usize, flags: &str) -> Result<(Windows, Report)> {
    let (folder, format) = (write_files(files), format(channels));
    let path = if let [(name, _)] = files { folder.path().join(name) } else { folder.path().into() };
    let mut windows = Windows::new(format.clone());
    let report = Recording::open_for(path, &format, &options(flags))?.cut(&format, |window| {
        windows.push_at(window.values, window.start_seconds, window.continues_chain);
        Ok::<_, Error>(())
    })?;
    Ok((windows, report))
}

fn cut(contents: impl AsRef<[u8]>, flags: &str) -> Result<(Windows, Report)> {
    cut_files(&[("walk.csv", contents)], 6, flags)
}

/// Checks that the windows are the whole walk, unbroken, and gives back the report.
#[track_caller]
fn is_the_walk(read: Result<(Windows, Report)>) -> Report {
    let (windows, report) = read.unwrap();
    assert_eq!((windows.len(), windows.chains().len()), (8, 1), "{:?}", report.warnings);
    for (index, window) in windows.iter().enumerate() {
        for (place, &value) in window.iter().enumerate() {
            let seconds = windows.start_seconds(index) + (place % 128) as f64 / 50.0;
            let expected = walk(seconds)[place / 128];
            assert!(
                (f64::from(value) - expected).abs() < 0.03,
                "channel {} at {seconds} s: {value} ≠ {expected}",
                place / 128
            );
        }
    }
    report
}

#[track_caller]
fn warns(report: &Report, words: &str) {
    assert!(report.warnings.iter().any(|warning| warning.contains(words)), "no {words:?} in {:?}", report.warnings);
}

#[track_caller]
fn refuses<T>(read: Result<T>, words: &str) {
    let message = read.err().expect("it is refused").to_string();
    assert!(message.contains(words), "no {words:?} in {message:?}");
}
