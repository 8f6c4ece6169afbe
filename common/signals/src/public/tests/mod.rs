//! Each layout in miniature.

mod arrays;
mod recordings;

use std::fs;
use std::path::Path;

use crate::testing::{write_files, zip_of};
use crate::{DataSet, ReadOptions, Result, read_data_set};

type Files = Vec<(String, String)>;

#[test]
fn uci_har_is_read_from_its_folder_and_from_a_zip_inside_a_zip() {
    let data = read(&uci_har()).unwrap();
    assert_eq!((data.name.as_str(), &data.classes[..]), ("uci-har", &["LAYING".to_owned(), "WALKING".to_owned()][..]));
    assert_eq!(data.wearers.iter().map(|wearer| wearer.name.as_str()).collect::<Vec<_>>(), ["2", "10"]);
    assert_eq!(data.official_test_wearers, ["2"]);
    assert_eq!(data.wearers[1].labels, [Some(1), Some(0)]);
    assert_eq!(data.wearers[1].windows.chains().len(), 1);
    assert_eq!(data.wearers[1].windows.window(1)[4 * 128], 4.1);

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("download.zip");
    fs::write(&path, zip_of(&[("UCI HAR Dataset.zip", zip_of(&uci_har()))])).unwrap();
    assert_eq!(read_path(&path).unwrap().wearers, data.wearers);
}

#[test]
fn a_cut_missing_or_nan_file_is_named() {
    let broken = |change: fn(&mut String)| {
        let mut files = uci_har();
        files.iter_mut().filter(|(name, _)| name.ends_with("gyro_y_train.txt")).for_each(|(_, text)| change(text));
        read(&files).unwrap_err().to_string()
    };
    assert!(broken(|text| text.truncate(text.len() - 12)).contains("gyro_y_train.txt, line 2: expected 128 values"));
    assert!(broken(|text| text.truncate(text.len() / 2)).contains("expected 2 rows but found 1"));
    assert!(
        broken(|text| *text = text.replacen("4.1e+000", "NaN", 1))
            .contains("line 2: expected a finite number but found \"NaN")
    );
    let mut files = uci_har();
    files.retain(|(name, _)| !name.ends_with("y_test.txt"));
    assert!(read(&files).unwrap_err().to_string().contains("y_test.txt: no such file"));
}

#[test]
fn hapt_is_cut_on_a_grid_and_labelled_by_a_clear_majority() {
    let rows: String = (0..384).map(|row| format!("{row} 0 1\n")).collect();
    let files = [
        ("activity_labels.txt", "1 WALKING  \n2 SITTING \n"),
        ("RawData/labels.txt", "1 2 1 1 129\n1 2 2 257 384\n"),
        ("RawData/acc_exp01_user02.txt", &rows),
        ("RawData/gyro_exp01_user02.txt", &rows),
    ];
    let data = read(&files.map(|(name, text)| (name.to_owned(), text.to_owned()))).unwrap();
    assert_eq!(data.wearers[0].labels, [Some(1), Some(1), None, None, Some(0)]);
    assert_eq!(data.wearers[0].windows.window(2)[..2], [128.0, 129.0]);
    assert_eq!(data.official_test_wearers, ["2"]);
}

#[test]
fn wisdm_follows_time_and_no_label_moves_a_window() {
    let data = read(&wisdm(|block, _| ['A', 'B'][block])).unwrap();
    let wearer = &data.wearers[0];
    assert_eq!(wearer.labels, [Some(0), Some(0), Some(1), Some(1)]);
    assert_eq!(wearer.windows.chains(), [0..2, 2..4]);
    // The gyroscope starts 10 ms late and runs at 100 Hz. Both sensors record the time in seconds.
    let window = wearer.windows.window(0);
    assert!((window[1] * 9.80665 - 10.06).abs() < 1e-4 && (window[3 * 128 + 1] - 10.06).abs() < 1e-4);

    let relabelled = read(&wisdm(|_, row| ['A', 'B'][row / 70 % 2])).unwrap();
    assert_eq!(relabelled.wearers[0].windows, wearer.windows);
}

fn read(files: &[(impl AsRef<str>, impl AsRef<[u8]>)]) -> Result<DataSet> {
    read_path(write_files(files).path())
}

fn read_path(path: &Path) -> Result<DataSet> {
    read_data_set(path, &ReadOptions::default())
}

fn uci_har() -> Files {
    let mut files = vec![("activity_labels.txt".to_owned(), "1 WALKING\n2 LAYING\n".to_owned())];
    for (part, subject) in [("train", 10), ("test", 2)] {
        files.push((format!("{part}/subject_{part}.txt"), format!("{subject}\n{subject}\n")));
        files.push((format!("{part}/y_{part}.txt"), "1\n2\n".into()));
        for channel in 0..6 {
            let name = format!("{}_{}", ["total_acc", "body_gyro"][channel / 3], ["x", "y", "z"][channel % 3]);
            let rows = (0..2).map(|row| format!("  {channel}.{row}e+000").repeat(128) + "\r\n");
            files.push((format!("{part}/Inertial Signals/{name}_{part}.txt"), rows.collect()));
        }
    }
    files.into_iter().map(|(name, text)| (format!("UCI HAR Dataset/{name}"), text)).collect()
}

/// Two blocks of 14 s. The second in the file is the first in time.
fn wisdm(code: fn(usize, usize) -> char) -> Files {
    let rows = |step_ms: usize, delay_ms: usize| -> String {
        let places = (0..2).flat_map(|block| (0..14_000 / step_ms).map(move |row| (block, row)));
        let line = |(block, row)| {
            let time: usize = [90_000, 10_000][block] + delay_ms + row * step_ms;
            format!("1600,{},{time}000000,{},0,0;\n", code(block, row), time as f64 / 1e3)
        };
        places.map(line).collect()
    };
    vec![
        ("activity_key.txt".into(), "walking = A\njogging = B\n\n".into()),
        ("raw/watch/accel/data_1600_accel_watch.txt".into(), rows(50, 0)),
        ("raw/watch/gyro/data_1600_gyro_watch.txt".into(), rows(10, 10)),
    ]
}
