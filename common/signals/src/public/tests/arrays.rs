//! Windows as NumPy saves them.

use std::fs;

use proptest::prelude::*;

use super::{read, read_path};
use crate::testing::{repeatable, write_files, zip_of};
use crate::{ReadOptions, is_data_set, read_data_set};

#[test]
fn every_order_of_axes_and_of_storage_gives_the_same_windows() {
    let expected = read(&files()).unwrap();
    assert_eq!(expected.classes, ["run", "sit"]);
    assert_eq!(expected.wearers.iter().map(|wearer| wearer.name.as_str()).collect::<Vec<_>>(), ["9", "10"]);
    assert_eq!(expected.wearers[1].labels, [Some(1), None]);
    assert_eq!(expected.wearers[1].windows.window(1)[32 + 5], 2105.0);
    assert_eq!(expected.wearers[1].windows.chains().len(), 2);

    let time_first = (0..288).map(|at| value(at / 96, at % 3, at / 3 % 32));
    let fortran = (0..288).map(|at| value(at % 3, at / 3 % 3, at / 9));
    for samples in [
        npy("'>f8'", "False", "(3, 32, 3)", time_first.flat_map(|value| f64::from(value).to_be_bytes())),
        npy("'<i2'", "True", "(3, 3, 32)", fortran.flat_map(|value| (value as i16).to_le_bytes())),
    ] {
        assert_eq!(read(&with("X.npy", samples)).unwrap().wearers, expected.wearers);
    }
}

#[test]
fn an_npz_is_read_with_labels_as_text_and_the_stated_rate() {
    let labels = "situp\0\0\0\0\0run\0\0".chars().flat_map(|letter| u32::from(letter).to_le_bytes());
    let folder = write_files(&[("set.npz", zip_of(&with("y.npy", npy("'<U5'", "False", "(3,)", labels))))]);
    let path = folder.path().join("set.npz");
    let data = read_data_set(&path, &ReadOptions { rate_hz: Some(20.0), ..ReadOptions::default() }).unwrap();
    assert_eq!((data.format.rate_hz, data.warnings.len()), (20.0, 0));
    assert_eq!(data.classes, ["run", "situp"]);
    assert!(read_path(&path).unwrap().warnings[0].contains("50 Hz is assumed"));

    fs::write(&path, zip_of(&[("arr_0.npy", &files()[0].1)])).unwrap();
    assert!(read_path(&path).unwrap_err().to_string().contains("none of its arrays is named X"));
    assert!(is_data_set(&path, &ReadOptions::default()).unwrap());
}

#[test]
fn arrays_that_do_not_fit_are_refused_by_name() {
    let nested = format!("{}{}", "[".repeat(300), "]".repeat(300));
    for (name, bytes, complaint) in [
        ("y.npy", npy("'|O'", "False", "(3,)", [0; 24]), "y.npy: this is no plain NumPy array"),
        ("y.npy", npy(&nested, "False", "(3,)", []), "y.npy: this is no plain NumPy array"),
        ("y.npy", npy("'|u1'", "False", "(3, 2)", [0; 6]), "one value for each of the 3 windows; if it is one-hot"),
        ("y.npy", npy("'|u1'", "False", "(3,)", [0, 1, 2]), "counted from 0 but found \"2\""),
        ("X.npy", npy("'<f4'", "False", "(3, 3, 32)", [0; 100]), "X.npy: the file is cut short"),
        ("X.npy", npy("'<f4'", "False", "(3, 3, 32)", [255; 1152]), "window 0 holds NaN"),
        ("X.npy", npy("'<f4'", "False", "(3, 96)", [0; 1152]), "the shape [window, channel, time]"),
        ("X.npy", npy("'<f4'", "False", "(900000000, 3, 32)", []), "past the limit of 2 GB"),
    ] {
        let error = read(&with(name, bytes)).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
    }
}

proptest! {
    #![proptest_config(repeatable(200))]

    #[test]
    fn a_changed_header_is_refused_or_gives_whole_windows(file in 0..3_usize, at in 0..72_usize, byte: u8) {
        let mut files = files();
        let bytes = &mut files[file].1;
        let at = at % bytes.len();
        bytes[at] = byte;
        if let Ok(data) = read(&files) {
            prop_assert_eq!(data.wearers.iter().map(|wearer| wearer.windows.len()).sum::<usize>(), 3);
        }
    }
}

fn value(window: usize, channel: usize, time: usize) -> f32 {
    (1000 * window + 100 * channel + time) as f32
}

fn files() -> Vec<(&'static str, Vec<u8>)> {
    let samples = (0..288).flat_map(|at| value(at / 96, at / 32 % 3, at % 32).to_le_bytes());
    vec![
        ("X.npy", npy("'<f4'", "False", "(3, 3, 32)", samples)),
        ("y.npy", npy("'<i8'", "False", "(3,)", [0_i64, 1, -1].into_iter().flat_map(i64::to_le_bytes))),
        ("wearer.npy", npy("'|u1'", "False", "(3, 1)", [10, 9, 10])),
        ("classes.txt", "\u{feff}sit\r\nrun\r\n".into()),
    ]
}

fn with(name: &str, bytes: Vec<u8>) -> Vec<(&'static str, Vec<u8>)> {
    files().into_iter().map(|(found, own)| (found, if found == name { bytes.clone() } else { own })).collect()
}

fn npy(kind: &str, fortran: &str, shape: &str, values: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let header = format!("{{'descr': {kind}, 'fortran_order': {fortran}, 'shape': {shape}, }}\n");
    let mut bytes = [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes()].concat();
    bytes.extend(values);
    bytes
}
