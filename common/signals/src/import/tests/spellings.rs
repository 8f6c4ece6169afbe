//! Separators, encodings, containers, clocks and units.

use std::io::Write;

use flate2::write::GzEncoder;

use super::*;
use crate::testing::{axes, both, clock, plain, table, timed, zip_of};
use crate::{Cutter, Sample, Samples};

#[test]
fn any_separator_decimal_mark_case_and_line_end() {
    let text = plain();
    let by_line = |change: fn(&str) -> String| text.lines().map(|line| change(line) + "\n").collect::<String>();
    for saved in [
        text.clone(),
        text.replace(',', ";").replace('.', ","),
        text.replace(',', "\t").replace('.', ",").replace('\n', "\r"),
        text.replace(',', " | ").to_uppercase(),
        text.replace(',', "   ").replace('\n', "\r\n\r\n"),
        format!("\u{feff}Study 7, visit \"2\n# 1,2,3,4\n\n# {text},,,\n"),
        by_line(|line| {
            line.split(',').rev().map(|cell| format!("\"{}\"", cell.replace('.', ","))).collect::<Vec<_>>().join(",")
        }),
        text.replace("time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z", ",Accelerometer,,,Gyroscope,,\nTime,X,Y,Z,X,Y,Z"),
        text.replace("acc_", "a").replace("gyro_", "g"),
    ] {
        assert_eq!(is_the_walk(cut(&saved, "")).warnings, [""; 0], "{}", &saved[..200]);
    }
}

#[test]
fn utf_16_gzip_and_zip() {
    let text = plain();
    is_the_walk(cut(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>(), ""));
    is_the_walk(cut(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), ""));
    let mut packed = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(text.as_bytes()).unwrap();
    let packed = packed.finish().unwrap();
    is_the_walk(cut(&packed, ""));
    refuses(cut(&packed[..packed.len() / 2], ""), "cut short");
    is_the_walk(cut(
        zip_of(&[("day/walk.csv", &text[..]), ("__MACOSX/day/._walk.csv", "?"), ("notes.txt", "Hello")]),
        "",
    ));
}

#[test]
fn a_workbook_with_a_cover_sheet() {
    let sheet = |text: &str| {
        let cell = |cell: &str| match cell.parse::<f64>() {
            Ok(number) => format!("<c><v>{number}</v></c>"),
            Err(_) => format!(r#"<c t="inlineStr"><is><t>{cell}</t></is></c>"#),
        };
        let rows: String =
            text.lines().map(|line| format!("<row>{}</row>", line.split(',').map(cell).collect::<String>())).collect();
        format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")
    };
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let relation =
        |id: &str, of: &str, target: &str| format!(r#"<Relationship Id="{id}" Type="{kind}/{of}" Target="{target}"/>"#);
    let sheets = r#"<sheet name="Cover" sheetId="1" r:id="a"/><sheet name="Walk" sheetId="2" r:id="b"/>"#;
    let workbook = zip_of(&[
        (
            "_rels/.rels",
            format!("<Relationships>{}</Relationships>", relation("w", "officeDocument", "xl/workbook.xml")),
        ),
        ("xl/workbook.xml", format!(r#"<workbook xmlns:r="{kind}"><sheets>{sheets}</sheets></workbook>"#)),
        (
            "xl/_rels/workbook.xml.rels",
            format!(
                "<Relationships>{}{}</Relationships>",
                relation("a", "worksheet", "worksheets/a.xml"),
                relation("b", "worksheet", "worksheets/b.xml")
            ),
        ),
        ("xl/worksheets/a.xml", sheet("Study 7")),
        ("xl/worksheets/b.xml", sheet(&timed(|seconds| (45_365.5 + seconds / 86_400.0).to_string()))),
    ]);
    let calendar = is_the_walk(cut_files(&[("walk.xlsx", workbook)], 6, "")).calendar.unwrap();
    assert_eq!(calendar.wall_seconds(0.0), 1_710_417_600.0);
}

#[test]
fn time_in_any_unit() {
    for scale in [1.0, 1e3, 1e6, 1e9] {
        assert!(is_the_walk(cut(timed(|seconds| format!("{:.2}", (1.7e9 + seconds) * scale)), "")).warnings.is_empty());
        let report = is_the_walk(cut(timed(|seconds| format!("{:.2}", (77.0 + seconds) * scale)), ""));
        assert_eq!(report.warnings.len(), usize::from(scale > 1.0));
    }
    let counted = timed(|seconds| format!("{:.0}", seconds * 50.0));
    refuses(cut(&counted, ""), "--rate");
    is_the_walk(cut(&counted, "--rate 50"));
}

#[test]
fn midnight_and_clock_changes_leave_the_walk_whole_and_the_wall_clock_right() {
    let wall_advance = |text: String| {
        let calendar = is_the_walk(cut(text, "")).calendar.unwrap();
        (calendar.wall_seconds(10.0) - calendar.wall_seconds(0.0)).round()
    };
    let half = |seconds: f64| usize::from(seconds >= 5.0);
    assert_eq!(wall_advance(timed(|seconds| clock(86_395, seconds))), 10.0);
    assert_eq!(
        wall_advance(timed(|seconds| format!("2024-10-27 {}", clock([10_795, 7195][half(seconds)], seconds)))),
        -3590.0
    );
    let with_offset =
        |seconds| format!("2024-03-31T{}+0{}:00", clock([7195, 10_795][half(seconds)], seconds), 1 + half(seconds));
    assert_eq!(wall_advance(timed(with_offset)), 3610.0);

    // The second date shows that the month comes first: 2 March, not 3 February.
    let month_first = timed(|seconds| format!("03/0{}/2024 {}", 2 + half(seconds), clock(86_395, seconds)));
    assert_eq!(is_the_walk(cut(month_first, "")).calendar.unwrap().wall_seconds(0.0), 1_709_423_995.0);
    let apart = timed(|seconds| format!("14.03.2024,{}", clock(36_000, seconds))).replacen("time", "date,time", 1);
    assert_eq!(is_the_walk(cut(apart, "")).calendar.unwrap().wall_seconds(0.0), 1_710_410_400.0);
}

#[test]
fn jitter_repeats_whole_seconds_and_rows_that_take_turns() {
    let header = "time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z";
    let jittered = |seconds: f64| seconds + 0.006 * (seconds * 987.0).sin();
    is_the_walk(cut(
        table(header, 50, |seconds, _| format!("{},{}", jittered(seconds), both(walk(jittered(seconds))))),
        "",
    ));
    let twice = table(header, 50, |seconds, values| format!("{seconds},{0}\n{seconds},{0}", both(values)));
    warns(&is_the_walk(cut(twice, "")), "repeating an earlier time: 601");
    is_the_walk(cut(timed(|seconds| clock(36_000, seconds)[..8].to_owned()), ""));
    let turns = |seconds, values: [f64; 6]| {
        format!("{seconds},{},,,\n{seconds},,,,{}", axes(&values, 1.0), axes(&values[3..], 1.0))
    };
    assert!(is_the_walk(cut(table(header, 50, turns), "")).warnings.is_empty());
}

#[test]
fn units_come_from_the_header_else_from_gravity() {
    let file = |unit: &str, scale| {
        let text = table(&format!("t,acc_x{unit},acc_y{unit},acc_z{unit}"), 50, |seconds, values| {
            format!("{seconds},{}", axes(&values, scale))
        });
        [("walk.csv", text)]
    };
    for (unit, scale) in [("", 1.0), ("", 9.81), ("_mg", 1000.0), (" [m/s²]", 9.81), ("_m_s2", 9.81)] {
        assert!(is_the_walk(cut_files(&file(unit, scale), 3, "")).warnings.is_empty());
    }
    warns(&is_the_walk(cut_files(&file("", 4096.0), 3, "")), "g/4096");
    refuses(cut_files(&file("", 30.0), 3, ""), "--accel-unit");
    is_the_walk(cut_files(&file("", 30.0), 3, "--accel-unit g/30"));
    refuses(cut_files(&file(" (g)", 9.81), 3, ""), "header gives acceleration in g, but gravity has its size in m/s2");
    is_the_walk(cut_files(&file(" (g)", 9.81), 3, "--accel-unit m/s2"));
}

#[test]
fn rotation_without_a_unit_is_told_by_its_size() {
    let row = |seconds, values: [f64; 6]| {
        format!("{seconds},{},{}", axes(&values, 1.0), axes(&values[3..], 1_f64.to_degrees()))
    };
    let text = table("time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z", 50, row);
    warns(&is_the_walk(cut(&text, "")), "deg/s");
    assert!(is_the_walk(cut(&text, "--gyro-unit deg/s")).warnings.is_empty());
}

#[test]
fn linear_acceleration_of_about_one_is_not_taken_for_gravity_in_g() {
    let text = table("time,x,y,z", 50, |seconds, values| {
        format!("{seconds},{}", axes(&[values[0], values[1] - 0.96, 0.0], 3.0))
    });
    refuses(cut_files(&[("walk.csv", text)], 3, ""), "no gravity");
}

#[test]
fn a_file_without_a_header_is_read_by_position_or_by_the_names_given() {
    let headless = plain().split_once('\n').unwrap().1.to_owned();
    warns(&is_the_walk(cut(&headless, "")), "no header");
    let wider = table("", 50, |_, values| format!("7,8,{}", both(values)));
    refuses(cut(&wider, "--rate 50"), "--columns");
    is_the_walk(cut(&wider, "--rate 50 --columns ,,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z"));
}

#[test]
fn a_live_stream_and_pushed_samples_give_the_windows_of_the_file() {
    let text = table("time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z", 100, |seconds, values| {
        format!("{seconds},{}", both(values))
    });
    let (expected, _) = cut(&text, "").unwrap();
    let mut samples = Samples::live(std::io::Cursor::new(text), "input".as_ref(), &format(6), &options("")).unwrap();
    let mut cutters = [samples.cutter(&format(6)).unwrap(), Cutter::new(&format(6), 100.0).unwrap()];
    let mut found = [Windows::new(format(6)), Windows::new(format(6))];
    while let Some(sample) = samples.next_sample().unwrap() {
        let pushed =
            Sample::new(sample.seconds, sample.acceleration(), sample.axes(crate::import::sample::Sensor::Gyro));
        for ((cutter, windows), sample) in cutters.iter_mut().zip(&mut found).zip([sample, pushed]) {
            cutter.push(&sample);
            while let Some(window) = cutter.next_window() {
                windows.push_at(window.values, window.start_seconds, window.continues_chain);
            }
        }
    }
    assert!(found.iter().all(|windows| *windows == expected));
}
