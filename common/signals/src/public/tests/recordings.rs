//! The sets that come as whole recordings. Each value is its column's number, counted from 1 as their makers do.

use std::io::Write;

use flate2::Compression;
use flate2::write::ZlibEncoder;
use proptest::prelude::*;

use super::read;
use crate::public::matlab;
use crate::testing::{clock, repeatable};
use crate::{DataSet, GRAVITY};

#[test]
fn actitracker_is_read_through_the_faults_of_its_published_file() {
    let text = |activity: fn(u64) -> &'static str| {
        let record = |row: u64| {
            let time = (row + if row < 200 { 1000 } else { 9000 }) * 50_000_000;
            let ending = [";\n", ",;\n", ";", ";\n\n"][row as usize % 4];
            let fault = if row == 7 { "33,Walking,0,0,0,0.0;\n11,Walking,186,4.4,4.4,;\n" } else { "" };
            format!("33,{},{time},{row},-5,10{ending}{fault}", activity(row))
        };
        [("WISDM_ar_v1.1/WISDM_ar_v1.1_raw.txt", (0..400).map(record).collect::<String>())]
    };
    let data = read(&text(|row| if row < 200 { "Walking" } else { "Jogging" })).unwrap();
    let wearer = &data.wearers[0];
    assert_eq!((wearer.name.as_str(), &wearer.labels[..]), ("33", &[Some(1), Some(1), Some(0), Some(0)][..]));
    assert_eq!(wearer.windows.chains(), [0..2, 2..4]);
    assert_eq!([8, 128, 256].map(|at| wearer.windows.window(0)[at]), [0.8, -0.5, 1.0]);
    assert!(data.warnings[0].ends_with("left out 1 damaged records"));

    let relabelled = read(&text(|row| if row % 90 < 50 { "Sitting" } else { "Jogging" })).unwrap();
    assert_eq!(relabelled.wearers[0].windows, wearer.windows);
    assert!(read(&text(|_| "Flying")).unwrap_err().to_string().contains("expected wearer,activity,time"));
}

#[test]
fn pamap2_bridges_a_short_loss_of_one_sensor_and_breaks_at_a_long_one() {
    let rows = table(1200, 54, " ", |row, column| match column {
        1 => Some(8.38 + row as f64 / 100.0),
        2 => Some(if row < 600 { 24.0 } else { 0.0 }),
        3 => Some(f64::NAN),
        38.. if (100..105).contains(&row) || (520..620).contains(&row) => Some(f64::NAN),
        _ => None,
    });
    let data = read(&[("Protocol/subject101.dat", &rows), ("Optional/subject101.dat", &rows)]).unwrap();
    assert_eq!((&data.wearers[0].name[..], &data.classes[0][..]), ("101", "rope jumping"));
    assert_eq!(data.wearers[0].labels, [Some(0), Some(0), Some(0), None, None, None]);
    assert_eq!(data.wearers[0].windows.chains(), [0..3, 3..6]);
    assert_channels(&data, &[("acc_x", 22.0 / GRAVITY), ("hand_gyro_z", 13.0), ("ankle_acc_y", 40.0 / GRAVITY)]);
}

#[test]
fn mhealth_is_converted_from_its_stated_units_and_a_bad_row_is_named() {
    let rows = |code: f64| table(192, 24, "\t", move |_, column| (column == 24).then_some(code));
    let name = "MHEALTHDATASET/mHealth_subject10.log";
    let data = read(&[(name, rows(9.0))]).unwrap();
    assert_eq!((&data.wearers[0].name[..], &data.classes[0][..], data.wearers[0].labels.len()), ("10", "cycling", 2));
    let turn = 20_f64.to_radians();
    assert_channels(&data, &[("acc_z", 3.0 / GRAVITY), ("ankle_acc_x", 6.0 / GRAVITY), ("arm_gyro_z", turn)]);

    let complaint = |text: &str| read(&[(name, text)]).unwrap_err().to_string();
    assert!(complaint(&rows(13.0)).contains("subject10.log, line 1: expected one of the set's activity codes"));
    assert!(complaint(&(rows(9.0) + "1\t2")).contains("line 193: expected 24 values but found 2"));
    assert!(complaint("").contains("too short or too broken"));
}

#[test]
fn opportunity_joins_a_wearers_runs_and_drill() {
    let rows = |gesture: f64| {
        table(100, 250, " ", move |row, column| match column {
            1 => Some((row as f64 * 100.0 / 3.0).round()),
            2..=37 => Some(f64::NAN),
            250 => Some(gesture),
            _ => None,
        })
    };
    let data = read(&[("dataset/S2-ADL1.dat", rows(406520.0)), ("dataset/S2-Drill.dat", rows(407521.0))]).unwrap();
    assert_eq!(data.classes, ["drink from cup", "open fridge"]);
    assert_eq!(data.wearers[0].labels, [Some(1), Some(1), Some(0), Some(0)]);
    assert_channels(&data, &[("acc_x", 0.038), ("right_forearm_gyro_x", 0.067), ("left_forearm_acc_x", 0.09)]);
}

#[test]
fn harth_finds_its_columns_by_name_and_follows_each_files_rate() {
    let file = |rate_hz: u32, name: &str, cell: &str| {
        let row = |row| format!("2019-01-12 {},{cell}1,2,3,4,5,6,130\n", clock(0, f64::from(row) / f64::from(rate_hz)));
        let rows: String = (0..4 * rate_hz).map(row).collect();
        format!("timestamp,{name}back_x,back_y,back_z,thigh_x,thigh_y,thigh_z,label\n{rows}")
    };
    let data = read(&[("harth/S006.csv", file(100, "index,", "7,")), ("harth/S015.csv", file(50, "", ""))]).unwrap();
    let windows: Vec<_> = data.wearers.iter().map(|wearer| (&wearer.name[..], wearer.labels.len())).collect();
    assert_eq!((windows, &data.classes[0][..]), (vec![("6", 2), ("15", 2)], "cycling sitting inactive"));
    assert_channels(&data, &[("acc_x", 1.0), ("thigh_acc_z", 6.0)]);
}

#[test]
fn usc_had_is_read_from_packed_and_plain_matlab_files() {
    let packed = |element: Vec<u8>| {
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(&element).unwrap();
        let bytes = encoder.finish().unwrap();
        [&15_u32.to_le_bytes()[..], &(bytes.len() as u32).to_le_bytes(), &bytes].concat()
    };
    let data = read(&[("Subject2/a10t1.mat", trial(packed)), ("Subject2/a4t1.mat", trial(|plain| plain))]).unwrap();
    assert_eq!(data.classes, ["sleeping", "walking upstairs"]);
    assert_eq!((&data.wearers[0].name[..], &data.wearers[0].labels[..]), ("2", &[Some(1), Some(0)][..]));
    assert_channels(&data, &[("acc_y", 2.0), ("gyro_z", 6_f64.to_radians())]);

    let complaint = |bytes: &[u8]| read(&[("Subject1/a1t1.mat", bytes)]).unwrap_err().to_string();
    assert!(complaint(&trial(|plain| plain)[..900]).contains("a1t1.mat: the file is cut short"));
    assert!(complaint(b"MATLAB 7.3 MAT-file").contains("save it again with -v7"));
    assert!(complaint(&trial(|_| packed(vec![0; 65 << 20]))).contains("past the limit of 64 MB"));
}

proptest! {
    #![proptest_config(repeatable(500))]

    #[test]
    fn a_changed_matlab_file_is_refused_or_gives_even_columns(at in 120..280_usize, byte: u8) {
        let mut bytes = trial(|plain| plain);
        bytes[at] = byte;
        if let Ok(columns) = matlab::columns(&bytes[..], "sensor_readings") {
            prop_assert!(columns.iter().all(|column| column.len() == columns[0].len()));
        }
    }
}

fn table(rows: usize, width: usize, between: &str, special: impl Fn(usize, usize) -> Option<f64>) -> String {
    let cell = |row, column| special(row, column).unwrap_or(column as f64).to_string();
    (0..rows).map(|row| (1..=width).map(|column| cell(row, column)).collect::<Vec<_>>().join(between) + "\n").collect()
}

fn assert_channels(data: &DataSet, expected: &[(&str, f64)]) {
    for (name, value) in expected {
        let channel = data.format.channels.iter().position(|channel| channel == name).unwrap();
        let samples = &data.wearers[0].windows.window(0)[channel * data.format.length..][..data.format.length];
        assert!(samples.iter().all(|&found| (f64::from(found) - value).abs() < 1e-4), "{name}: {samples:?}");
    }
}

/// Three seconds of six columns, after a variable whose name fits into its tag.
fn trial(store: impl Fn(Vec<u8>) -> Vec<u8>) -> Vec<u8> {
    let element = |kind: u32, bytes: &[u8]| {
        let tag = [kind, bytes.len() as u32].map(u32::to_le_bytes).concat();
        [&tag, bytes, &[0; 7][..bytes.len().wrapping_neg() % 8]].concat()
    };
    let matrix = |name: &[u8], shape: [u32; 2], values: &[u8]| {
        let shape = element(5, &shape.map(u32::to_le_bytes).concat());
        store(element(14, &[&element(6, &[6, 0, 0, 0, 0, 0, 0, 0]), &shape, name, &element(9, values)].concat()))
    };
    let values: Vec<u8> = (0..1800).flat_map(|at| f64::from(at / 300 + 1).to_le_bytes()).collect();
    let age = matrix(b"\x01\x00\x03\x00age\x00", [1, 1], &30_f64.to_le_bytes());
    [&[b' '; 124][..], b"\x00\x01IM", &age, &matrix(&element(1, b"sensor_readings"), [300, 6], &values)].concat()
}
