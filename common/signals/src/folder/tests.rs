//! Folders of wearers, with labels in a column or in a diary.

use crate::testing::{axes, both, clock, plain, table, timed, write_files, zip_of};
use crate::{DataSet, Personal, ReadOptions, Result, WindowFormat, WindowOptions, read_data_set, read_unlabelled};

/// The eight windows of the test walk, when it is labelled `sit` until 6 s and `walk` from then on.
const SIT_THEN_WALK: [Option<usize>; 8] = [Some(0), Some(0), Some(0), Some(0), Some(1), Some(1), Some(1), Some(1)];

fn labelled(label: impl Fn(f64) -> &'static str) -> String {
    table("time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z,label", 50, |seconds, values| {
        format!("{seconds},{},{}", both(values), label(seconds))
    })
}

fn read(files: &[(&str, impl AsRef<[u8]>)], options: &ReadOptions) -> Result<DataSet> {
    read_data_set(write_files(files).path(), options)
}

#[test]
fn sub_folders_are_wearers_and_spellings_are_one_class() {
    let files = [
        ("p10/a.csv", labelled(|seconds| if seconds < 6.0 { "Sitting down" } else { "walk" })),
        ("p10/b.csv", labelled(|seconds| if seconds < 6.0 { " sitting_down " } else { "" })),
        ("p2/a.csv", labelled(|seconds| if seconds < 6.0 { "Sitting down" } else { "walk" })),
        ("p2/notes.txt", "Wore it on the left.".into()),
        ("p3/a.csv", plain().lines().take(9).collect::<Vec<_>>().join("\n")),
    ];
    let data = read(&files, &ReadOptions::default()).unwrap();
    assert_eq!(
        (data.format, data.classes),
        (WindowFormat::inertial(50.0), vec!["Sitting down".to_owned(), "walk".to_owned()])
    );
    assert_eq!(data.wearers.iter().map(|wearer| wearer.name.as_str()).collect::<Vec<_>>(), ["p2", "p10"]);
    assert_eq!(data.wearers[0].labels, SIT_THEN_WALK);
    assert_eq!(data.wearers[1].labels[8..], [Some(0), Some(0), Some(0), Some(0), None, None, None, None]);
    assert_eq!(data.wearers[1].windows.chains(), [0..8, 8..16]);
    assert!(
        data.warnings.len() == 2 && data.warnings[0].contains("too short") && data.warnings[1].contains("notes.txt")
    );

    let archive = write_files(&[("study.zip", zip_of(&files.map(|(name, text)| (format!("study/{name}"), text))))]);
    assert_eq!(read_data_set(archive.path().join("study.zip"), &ReadOptions::default()).unwrap().wearers, data.wearers);
}

#[test]
fn no_label_moves_a_window() {
    let windows =
        |text: String| read(&[("ada/a.csv", text)], &ReadOptions::default()).unwrap().wearers.remove(0).windows;
    let odd = labelled(|seconds| ["\"open", "a,b", "7", "", "NaN"][(seconds * 3.0) as usize % 5]);
    assert_eq!(windows(odd), windows(plain()));
}

#[test]
fn channels_rate_and_length_can_be_chosen() {
    let text = table("time,Heart rate,acc_x,acc_y,acc_z", 100, |seconds, values| {
        format!(
            "{seconds},{},{}",
            if seconds.fract() == 0.0 { (60.0 + seconds).to_string() } else { String::new() },
            axes(&values, 1.0)
        )
    });
    let windows = WindowOptions { length: Some(100), channels: vec!["acc".into(), "heart_rate".into()] };
    let data =
        read(&[("ada/a.csv", text)], &ReadOptions { rate_hz: Some(25.0), windows, ..ReadOptions::default() }).unwrap();
    assert_eq!(data.format.channels, ["acc_x", "acc_y", "acc_z", "heart_rate"]);
    assert_eq!(data.wearers[0].windows.len(), 5);
    assert!((data.wearers[0].windows.window(1)[310] - 62.4).abs() < 1e-4);
}

#[test]
fn a_diary_labels_in_seconds_clock_times_or_dates() {
    let dated = timed(|seconds| format!("2024-03-0{} {}", 1 + u8::from(seconds >= 6.0), clock(86_394, seconds)));
    let epoch = timed(|seconds| format!("{:.0}", (1_709_333_994.0 + seconds) * 1e3));
    let options =
        ReadOptions { time_zone: Some(jiff::tz::TimeZone::fixed(jiff::tz::offset(1))), ..ReadOptions::default() };
    for (recording, diary) in [
        (&plain(), "start,end,activity\n0,6,sit\n6,12,walk\n"),
        (
            &dated,
            "Ward 3\n\nActivity;Start time;End time;Notes\nsit;23:50;00:00;\"two\nlines\"\nwalk;00:00;00:10;\n;;;\n",
        ),
        (
            &dated,
            "start,end,activity\n03/01/2024 11:50 PM,03/02/2024 12:00 AM,sit\n03/02/2024 00:00,03/02/2024 00:10,walk\n",
        ),
        (&dated, "start,end,activity\n07:00,00:00,sit\n00:00,00:10,walk\n"),
        (&dated, "date,from,to,label\n1 Mar 2024,23:50,0:00,sit\n2 Mar 2024,0:00,0:10,walk\n"),
        (
            &epoch,
            "start,end,activity\n2024-03-01 23:50,2024-03-02 00:00,sit\n2024-03-01T23:00Z,2024-03-01T23:10Z,walk\n",
        ),
    ] {
        let data = read(&[("ada/day.csv", recording.as_str()), ("ada/diary.csv", diary)], &options).unwrap();
        assert_eq!((&data.wearers[0].labels[..], &data.warnings[..]), (&SIT_THEN_WALK[..], &[][..]), "{diary}");
    }
}

#[test]
fn a_diary_that_cannot_be_placed_is_refused() {
    let refusal = |files: &[(&str, &str)]| read(files, &ReadOptions::default()).unwrap_err().to_string();
    let (walk, diary) = (plain(), "start,end,activity\n0,6,sit\n6,12,walk\n");
    assert!(
        refusal(&[("ada/a.csv", &walk), ("ada/b.csv", &walk), ("ada/diary.csv", diary)]).contains("name it after one")
    );
    let [monday, tuesday] = [4, 5].map(|day| timed(|seconds| format!("2024-03-0{day} {}", clock(36_000, seconds))));
    let undated = "start,end,activity\n10:00,10:05,sit\n";
    assert!(
        refusal(&[("ada/a.csv", &monday), ("ada/b.csv", &tuesday), ("ada/diary.csv", undated)])
            .contains("give it dates")
    );
    let named = read(
        &[("ada/a.csv", walk.as_str()), ("ada/b.csv", &walk), ("ada/b.diary.csv", diary)],
        &ReadOptions::default(),
    );
    assert_eq!(named.unwrap().wearers[0].labels, [[None; 8], SIT_THEN_WALK].concat());
    for (entry, words) in [
        ("\r\n9,5,sit", "line 3: the entry ends before"),
        ("0,noon,sit", "\"noon\""),
        ("500,600,sit", "no entry falls"),
        ("2024-03-01 10:00,2024-03-01 11:00,sit", "no clock"),
    ] {
        let message = refusal(&[("ada/a.csv", &walk), ("ada/diary.csv", &format!("start,end,activity\r\n{entry}\n"))]);
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_client_reads_wearers_a_wearer_or_a_file_and_skips_what_it_cannot_use() {
    let too_many_labels = plain().replacen('\n', ",label\n", 1).replace("0\n", &format!("0,{}\n", "x".repeat(500)));
    let folder = write_files(&[
        ("ada/a.csv", too_many_labels),
        ("ada/b.csv", plain().replace("gyro", "other")),
        ("ada/diary.csv", "start,end,activity\nsoon,later,sit\n".into()),
        ("bo/a.csv", plain()),
    ]);
    let read = |path: &str, most| {
        read_unlabelled(folder.path().join(path), &WindowFormat::inertial(50.0), &ReadOptions::default(), most, 0)
    };
    let sizes = |path, most| {
        read(path, most).unwrap().0.into_iter().map(|wearer| (wearer.name, wearer.windows.len())).collect::<Vec<_>>()
    };
    assert_eq!(sizes("", 100), [("ada".into(), 8), ("bo".into(), 8)]);
    assert_eq!(sizes("", 10), [("ada".into(), 5), ("bo".into(), 5)]);
    assert_eq!(sizes("bo", 100), [("bo".into(), 8)]);
    assert_eq!(sizes("bo/a.csv", 100), [("a".into(), 8)]);
    let skipped = read("", 100).unwrap().1;
    assert!(skipped.len() == 1 && skipped[0].path.ends_with("b.csv") && skipped[0].reason.contains("no gyroscope"));
    assert!(read("ada/b.csv", 100).unwrap_err().to_string().contains("no gyroscope"));
    assert!(read("nobody", 100).unwrap_err().to_string().contains("no such file or folder"));
}

#[test]
fn answers_name_their_recording_and_add_to_a_column_of_labels() {
    let answers =
        "recording,start,end,clock,guess,activity\nb.csv,6,12,,sit,WALK\nb.csv,0,3,,sit,\nmore/b.csv,0,3,,sit,ski\n";
    let folder = write_files(&[
        ("ada/b.csv", labelled(|seconds| if seconds < 6.0 { "sit" } else { "" })),
        ("ada/more/b.csv", plain()),
        ("answers.csv", answers.into()),
        ("elsewhere.csv", answers.replace("more/", "less/")),
        ("blank.csv", answers.replace("WALK", "").replace("ski", "")),
        ("notes.csv", "Wore it on the left.".into()),
    ]);
    let read = |diary: &str, classes: [&str; 2]| {
        let (data, diary) = (folder.path().join("ada"), folder.path().join(diary));
        let (format, options) = (WindowFormat::inertial(50.0), ReadOptions::default());
        Personal::read(&data, Some(&diary), &format, &classes.map(String::from), &options, 100)
    };
    let personal = read("answers.csv", ["Sit", "Walk"]).unwrap();
    assert_eq!(personal.labels, [SIT_THEN_WALK, [None; 8]].concat());
    assert_eq!(personal.windows.chains(), [0..8, 8..16]);
    assert_eq!([7, 8].map(|window| personal.place(window).recording.to_str().unwrap()), ["b.csv", "more/b.csv"]);
    assert!(personal.warnings.len() == 1 && personal.warnings[0].contains("not used: ski"));

    for (diary, words) in [
        ("answers.csv", "the model knows only a, b"),
        ("elsewhere.csv", "\"less/b.csv\", which is not among"),
        ("blank.csv", "names no activity"),
        ("notes.csv", "not a diary"),
    ] {
        let message = read(diary, ["a", "b"]).err().unwrap().to_string();
        assert!(message.contains(words) && message.contains(diary), "{message}");
    }
}

#[test]
fn a_diary_or_a_nest_of_archives_past_its_limit_is_refused_as_such() {
    let diary = "start,end,activity\n".to_owned() + &"0,6,sit\n".repeat(300_000);
    let refusal = read(&[("ada/day.csv", plain()), ("ada/diary.csv", diary)], &ReadOptions::default()).unwrap_err();
    assert!(refusal.to_string().contains("diary.csv: the size of a diary is past the limit of 2 MB"), "{refusal}");

    let nest = (0..3).fold(zip_of(&[("day.csv", plain())]), |inner, _| zip_of(&[("inner.zip", inner)]));
    let path = write_files(&[("nest.zip", nest)]);
    let refusal = read_data_set(path.path().join("nest.zip"), &ReadOptions::default()).unwrap_err();
    assert!(refusal.to_string().contains("2 deep"), "{refusal}");
}
