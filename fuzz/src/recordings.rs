//! Recordings, diaries, archives and the public sets' layouts.

use std::io::Cursor;
use std::path::Path;

use capmatch_signals::{
    Describer, Error, ReadOptions, Recording, Samples, WindowFormat, WindowOptions, read_data_set, read_unlabelled,
};

use crate::files::{folder_of, unbundle};

/// A bundle of one recording's files.
pub fn text(input: &[u8]) {
    let files = unbundle(input);
    read_recording(folder_of(files.iter().copied()).path());
    if let [(name, contents)] = files[..] {
        let _ = read_live(name, contents);
    }
}

/// A bundle of wearers' folders, or of a public set's files.
pub fn data_set(input: &[u8]) {
    read_folder(folder_of(unbundle(input)).path());
}

pub fn cwa(input: &[u8]) {
    let mut file = b"MD\xfc\x03".to_vec();
    file.resize(1024, 0);
    for block in input.as_chunks::<510>().0 {
        let sum = block.as_chunks().0.iter().fold(0_u16, |sum, word| sum.wrapping_sub(u16::from_le_bytes(*word)));
        file.extend(block.iter().chain(&sum.to_le_bytes()));
    }
    read_recording(folder_of([("wrist.cwa", &file[..])]).path());
}

pub fn cwa_seeds() -> Vec<Vec<u8>> {
    let block = |layout: u8, sequence: u32| {
        let mut block = [0x01; 510];
        block[..6].copy_from_slice(b"AX\xfc\x01\0\0");
        block[10..14].copy_from_slice(&sequence.to_le_bytes());
        block[14..18].copy_from_slice(&(24 << 26 | 3 << 22 | 14 << 17 | sequence).to_le_bytes());
        block[24..30].copy_from_slice(&[0x49, layout, 0, 0, 40, 0]);
        block
    };
    [0x30, 0x32, 0x62].map(|layout| (0..4).flat_map(|sequence| block(layout, sequence)).collect()).into()
}

pub fn matlab(input: &[u8]) {
    let file = [&[b' '; 124][..], b"\x00\x01IM", input].concat();
    read_folder(folder_of([("Subject1/a1t1.mat", &file[..])]).path());
}

pub fn matlab_seeds() -> Vec<Vec<u8>> {
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let heading = words(&[14, 1864, 6, 8, 6, 0, 5, 8, 300, 6, 1, 15]);
    let plain = [heading, b"sensor_readings\0".into(), words(&[1, 1800]), vec![1; 1800]].concat();
    // Zlib's stored block leaves the packed variable open to change too.
    let length = plain.len() as u16;
    let packed = [&[0x78, 1, 1][..], &length.to_le_bytes(), &(!length).to_le_bytes(), &plain].concat();
    vec![plain, [words(&[15, packed.len() as u32]), packed].concat()]
}

pub fn tar(input: &[u8]) {
    let mut file = input.to_vec();
    for header in file.as_chunks_mut::<512>().0.iter_mut().filter(|block| block[148] == b'?') {
        header[148..156].fill(b' ');
        let sum: u32 = header.iter().copied().map(u32::from).sum();
        header[148..156].copy_from_slice(format!("{sum:07o}\0").as_bytes());
    }
    file.resize(file.len().next_multiple_of(512) + 1024, 0);
    read_folder(&folder_of([("set.tar", &file[..])]).path().join("set.tar"));
}

pub fn tar_seeds() -> Vec<Vec<u8>> {
    let entry = |kind: u8, contents: &str| {
        let mut entry = vec![0; 512 + contents.len().next_multiple_of(512)];
        let size = format!("{:011o}", contents.len());
        for (at, field) in [(0, "ada/day.csv"), (124, &size), (148, "?"), (257, "ustar"), (512, contents)] {
            entry[at..][..field.len()].copy_from_slice(field.as_bytes());
        }
        entry[156] = kind;
        entry
    };
    let rows: String = (0..40).map(|row| format!("{row}e-1,0,0,1,a\n")).collect();
    let file = entry(b'0', &format!("time,acc_x,acc_y,acc_z,label\n{rows}"));
    [entry(b'L', "bo/day.csv"), entry(b'x', "19 path=cy/day.csv\n")].map(|name| [name, file.clone()].concat()).into()
}

fn read_recording(path: &Path) {
    let (options, format) = (ReadOptions::default(), format());
    let Ok(recording) = Recording::open(path, &options).map_err(show) else { return };
    let _ = recording.inspect().map_err(show);
    let mut describer = Describer::new(&format);
    let mut row = vec![0.0; describer.len()];
    let cut = recording.cut(&format, |window| {
        describer.describe(window.values, &mut row);
        assert!(row.iter().all(|descriptor| descriptor.is_finite()));
        Ok(())
    });
    let _ = cut.map_err(show);
}

fn read_live(name: &str, contents: &[u8]) -> Result<(), Error> {
    let mut samples = Samples::live(Cursor::new(contents.to_vec()), name.as_ref(), &format(), &ReadOptions::default())?;
    let mut cutter = samples.cutter(&format())?;
    while let Some(sample) = samples.next_sample()? {
        cutter.push(&sample);
        while cutter.next_window().is_some() {}
    }
    Ok(())
}

fn read_folder(path: &Path) {
    let windows = WindowOptions { length: Some(format().length), ..WindowOptions::default() };
    let options = ReadOptions { windows, ..ReadOptions::default() };
    let _ = read_unlabelled(path, &format(), &options, 8, 0).map_err(show);
    let Ok(data) = read_data_set(path, &options).map_err(show) else { return };
    data.format.check().unwrap();
    for wearer in &data.wearers {
        assert_eq!(wearer.labels.len(), wearer.windows.len());
        assert!(wearer.labels.iter().flatten().all(|class| *class < data.classes.len()));
        assert!(wearer.windows.iter().flatten().all(|value| value.is_finite()));
    }
}

/// Short, so that small inputs fill windows.
fn format() -> WindowFormat {
    let channels = ["acc_x", "acc_y", "acc_z"].map(String::from).into();
    WindowFormat { channels, rate_hz: 25.0, length: 32, hop: 16 }
}

fn show(error: Error) -> String {
    error.to_string()
}
