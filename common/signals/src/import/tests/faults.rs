//! Damaged and hostile files.

use proptest::prelude::*;

use super::*;
use crate::testing::{both, plain, repeatable, table, timed, zip_of};

#[test]
fn no_window_spans_a_gap() {
    let (windows, _) =
        cut(timed(|seconds| format!("{:.2}", seconds + if seconds > 5.0 { 1.0 } else { 0.0 })), "").unwrap();
    assert_eq!(windows.chains(), [0..2, 2..6]);
    assert_eq!(windows.start_seconds(2), 6.02);
}

#[test]
fn a_nan_is_bridged_a_run_of_them_is_a_gap_and_both_are_reported() {
    let with_nan = |during: std::ops::Range<f64>| {
        let row = |seconds, values| {
            format!("{seconds},{}", if during.contains(&seconds) { "NaN,0,9,,,".into() } else { both(values) })
        };
        cut(table("time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z", 50, row), "")
    };
    warns(&is_the_walk(with_nan(5.0..5.01)), "unreadable value: 1, the first being \"NaN\" in line 252");
    assert_eq!(with_nan(5.0..6.0).unwrap().0.chains().len(), 2);
    refuses(
        cut_files(
            &[("walk.csv", table("time,acc_x,acc_y,acc_z", 50, |seconds, _| format!("{seconds},nan,nan,nan")))],
            3,
            "",
        ),
        "NaN",
    );
}

#[test]
fn a_cut_last_line_is_left_out() {
    let text = plain();
    warns(&is_the_walk(cut(&text[..text.len() - 22], "")), "cut short in line 602");
    warns(&is_the_walk(cut(&text[..text.len() - 27], "")), "cut short in line 602");
}

#[test]
fn each_refusal_names_its_cause() {
    let text = plain();
    let lines: Vec<&str> = text.lines().collect();
    refuses(cut("", ""), "walk.csv: it is empty");
    refuses(cut(lines[0], ""), "empty or too short");
    refuses(cut(lines[..60].join("\n"), ""), "too short or too broken for one window");
    refuses(cut("name,age\nAda,36\n", ""), "x, y and z columns");
    refuses(cut(text.replace('.', ","), ""), "decimal mark");
    refuses(cut(text.replace("gyro", "other"), ""), "no gyroscope");
    refuses(cut(timed(|seconds| (-seconds).to_string()), ""), "newest to the oldest");
    refuses(cut(timed(|seconds| (seconds * 10.0).to_string()), ""), "recorded at 5.0 Hz");
    refuses(cut(timed(|_| "0".into()), ""), "--rate");
    refuses(cut_files(&[("monday.csv", &text), ("tuesday.csv", &text)], 6, ""), "2 recordings");
}

#[test]
fn input_past_a_limit_is_refused() {
    refuses(cut(format!("{}{}", plain(), "1".repeat(300_000)), ""), "line 603: the length of a line");
    refuses(cut(plain().replace('\n', &format!("{}\n", ",0".repeat(1000))), ""), "number of columns");
    let mut bomb = zip_of(&[("walk.csv", plain())]);
    let directory = bomb.windows(4).rposition(|bytes| bytes == b"PK\x01\x02").unwrap();
    bomb[directory + 27] = 0x7f;
    refuses(cut(bomb, ""), "unpacked size");
}

#[test]
fn inspection_counts_what_is_stored_and_leaves_gaps_out_of_the_rate() {
    let folder = write_files(&[(
        "walk.csv",
        timed(|seconds| format!("{:.2}", seconds + if seconds > 5.0 { 3.0 } else { 0.0 })),
    )]);
    let found = Recording::open(folder.path().join("walk.csv"), &options("")).unwrap().inspect().unwrap();
    assert_eq!(
        (found.samples, found.rate_hz, found.seconds, found.gravity_included, found.has_gyro),
        (601, 50.0, 15.0, true, true)
    );
    let mut sizes: Vec<f64> = (0..=600)
        .map(|row| walk(f64::from(row) / 50.0)[..3].iter().map(|axis| axis * axis).sum::<f64>().sqrt())
        .collect();
    sizes.sort_by(f64::total_cmp);
    assert!((found.median_accel_magnitude_m_s2 - sizes[300] * crate::GRAVITY).abs() < 2e-3);
}

proptest! {
    #![proptest_config(repeatable(80))]

    #[test]
    fn a_mangled_file_gives_finite_windows_or_an_error(
        has_dates: bool,
        edits in prop::collection::vec((prop_oneof![0..200_usize, 0..30_000_usize], 0..9_usize, "[0-9,;:.eE\"\n \t+()xé-]{0,6}"), 1..12),
    ) {
        let mut bytes = if has_dates { timed(|seconds| format!("1/2/2024 {}", crate::testing::clock(0, seconds))) } else { plain() }.into_bytes();
        for (at, length, text) in edits {
            bytes.splice(at..at + length, text.into_bytes());
        }
        if let Ok((windows, _)) = cut(bytes, "") {
            prop_assert!(windows.iter().flatten().all(|value| value.is_finite()));
        }
    }
}
