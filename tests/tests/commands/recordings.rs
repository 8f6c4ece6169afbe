//! From a folder of exports and a diary to a model, a plotted day and live alerts.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use capmatch_tests::{Finish, Running, capmatch, wait_for};
use serde_json::{Value, json};

/// Training is the slow part, so one model serves every step.
#[test]
fn exports_and_a_diary_become_a_model_that_is_put_to_work() {
    let folder = tempfile::tempdir().unwrap();
    let desk = Desk(folder.path().into());
    for (gait, wearer) in ["ada", "bo", "cy"].into_iter().enumerate() {
        desk.write(&format!("data/{wearer}/day.csv"), &export(gait, 120));
        desk.write(
            &format!("data/{wearer}/diary.csv"),
            "start,end,activity\n23:59:00,23:59:40,=sitting\n23:59:40,00:01:00,Walking\n",
        );
    }
    let overview = desk.command("inspect data --rate 50 --json").succeeds().json();
    assert_eq!(overview["wearers"], json!(["ada", "bo", "cy"]));
    assert_eq!(
        (&overview["classes"], &overview["windows"], &overview["rate_hz"]),
        (&json!(["=sitting", "Walking"]), &json!(276), &json!(50.0))
    );
    let quickly = "--set warm_steps=40 --set teacher_steps=2 --set local_steps=1 --set rounds=1";
    desk.command(&format!("train --data data --rate 50 --labelled-wearers ada --test-wearers cy --out run {quickly}"))
        .succeeds();

    let table = plots_a_day(&desk);
    live_agrees_with_batch(&desk, &table);
    a_risky_activity_arms_fall_detection(&desk);
    answers_make_a_personal_model(&desk);
    bad_input_is_refused(&desk);
}

#[test]
fn a_fall_in_a_growing_file_reaches_the_sites_command() {
    let folder = tempfile::tempdir().unwrap();
    let desk = Desk(folder.path().into());
    let text = export(0, 140);
    let (before, after) = text.split_at(text.len() * 3 / 4);
    desk.write("live.csv", before);
    let mut watch =
        desk.command("client watch live.csv --follow --falls --wearer $(ada) --alert-queue queue --alert-command");
    let _watch = Running::start(watch.arg("cat > part && mv part alert.json"));
    wait_for("the watch to start", || desk.0.join("queue/lock").exists().then_some(()));
    std::io::Write::write_all(
        &mut fs::File::options().append(true).open(desk.0.join("live.csv")).unwrap(),
        after.as_bytes(),
    )
    .unwrap();
    let alert: Value =
        wait_for("the alert", || serde_json::from_slice(&fs::read(desk.0.join("alert.json")).ok()?).ok());
    assert_eq!((&alert["event"], &alert["at_s"], &alert["wearer"]), (&json!("fall"), &json!(125.0), &json!("$(ada)")));
}

fn plots_a_day(desk: &Desk) -> String {
    let table = desk.command("predict --model run/model.safetensors data/cy/day.csv --life-log log").succeeds().stdout;
    let rows: Vec<&str> = table.lines().collect();
    assert_eq!((rows[0], rows.len()), ("start_s,end_s,activity,confidence", 93));
    assert!(
        rows[1].starts_with("0.000,2.560,'=sitting,0.") && rows[92].starts_with("116.480,119.040,Walking,"),
        "{table}"
    );

    let days = fs::read_to_string(desk.0.join("log/days.csv")).unwrap();
    let minutes =
        |start: &str| days.lines().find_map(|line| line.strip_prefix(start)?.parse::<f64>().ok()).expect(&days);
    assert!((minutes("2024-03-14,activity,'=sitting,") - 0.67).abs() < 0.06, "{days}");
    assert_eq!(minutes("2024-03-15,activity,Walking,"), 0.98);
    assert!(fs::read_to_string(desk.0.join("log/timeline.html")).unwrap().contains("<h2>2024-03-15</h2>"));
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&fs::metadata(desk.0.join("log")).unwrap()) & 0o777, 0o700);
    table
}

fn live_agrees_with_batch(desk: &Desk, table: &str) {
    let as_row = |event: &Value| {
        let [start, end, confidence] = ["start_s", "end_s", "confidence"].map(|field| event[field].as_f64().unwrap());
        format!("{start:.3},{end:.3},{},{confidence:.3}", event["activity"].as_str().unwrap().replace('=', "'="))
    };
    let live: Vec<String> = desk.watch("data/cy/day.csv").iter().map(as_row).collect();
    assert_eq!(live, table.lines().skip(1).collect::<Vec<_>>());
}

fn a_risky_activity_arms_fall_detection(desk: &Desk) {
    desk.write("fall.csv", &export(1, 170));
    let notable = |words: &str| -> Vec<String> {
        let events = desk.watch(&format!("fall.csv {words}"));
        events
            .iter()
            .map(|event| event["event"].as_str().unwrap().to_owned())
            .filter(|event| event != "activity")
            .collect()
    };
    assert_eq!(notable("--arm-on walking")[..2], ["armed", "fall"]);
    assert_eq!(notable("--report-on walking"), ["risk"]);
    assert_eq!(notable(""), [""; 0]);
}

/// This wearer calls sitting walking and walking sitting, which the model can learn from their answers alone.
fn answers_make_a_personal_model(desk: &Desk) {
    desk.write("own/day.csv", &export(2, 120));
    let own = "--model run/model.safetensors --data own";
    let questions = desk.command(&format!("client ask {own} --count 12")).succeeds().stdout;
    let (header, rows) = questions.split_once('\n').unwrap();
    assert_eq!((header, rows.lines().count()), ("recording,start,end,clock,guess,activity", 12));
    assert!(rows.starts_with("day.csv,") && rows.contains(",2024-03-1"), "{rows}");
    let answer = |row: &str| format!("{row}{}\n", if row.contains("sitting") { "walking" } else { "'=sitting" });
    desk.write("answers.csv", &format!("{header}\n{}", rows.lines().map(answer).collect::<String>()));
    let again = desk.command(&format!("client ask {own} --labels answers.csv")).succeeds().stdout;
    assert!(rows.lines().all(|row| !again.contains(&row[..16])), "{again}");

    let accuracy = |model: &str| {
        let words = format!("evaluate --model {model} --data data --rate 50 --test-wearers cy --json");
        desk.command(&words).succeeds().json()["all"]["accuracy"].as_f64().unwrap()
    };
    desk.command(&format!("client adapt {own} --out mine")).succeeds();
    assert!(accuracy("mine") > 90.0);
    desk.command(&format!("client adapt {own} --labels answers.csv --out mine")).succeeds();
    assert!(accuracy("mine") < 50.0);
    for out in ["run/model.safetensors", "answers.csv"] {
        assert!(desk.command(&format!("client adapt {own} --out {out}")).is_refused().contains("choose another"));
    }
}

fn bad_input_is_refused(desk: &Desk) {
    let day = export(0, 120);
    desk.write("short.csv", &day[..2000]);
    desk.write("gyro.csv", &day.replace("Acceleration", "Gyroscope").replace("m/s^2", "rad/s"));
    desk.write(
        "nan.csv",
        &("time,acc_x,acc_y,acc_z\n".to_owned()
            + &(0..300).map(|row| format!("{row}0,NaN,NaN,NaN\n")).collect::<String>()),
    );
    let model = fs::read(desk.0.join("run/model.safetensors")).unwrap();
    fs::write(desk.0.join("cut.safetensors"), &model[..model.len() / 2]).unwrap();
    fs::File::create(desk.0.join("huge.safetensors")).unwrap().set_len((1 << 30) + 1).unwrap();
    for (words, cause) in [
        ("run/model.safetensors nowhere.csv", "nowhere.csv: no such file"),
        ("run/model.safetensors short.csv", "too short"),
        ("run/model.safetensors nan.csv", "NaN"),
        ("run/model.safetensors gyro.csv", "no accelerometer"),
        ("run/model.safetensors data/ada/diary.csv", "a diary"),
        ("run data/ada/day.csv", "run/model.safetensors"),
        ("huge.safetensors data/ada/day.csv", "1024 MB"),
        ("cut.safetensors data/ada/day.csv", "cut.safetensors"),
    ] {
        let message = desk.command(&format!("predict --life-log refused --model {words}")).is_refused();
        assert!(message.contains(cause) && !desk.0.join("refused").exists(), "{message}");
    }
    assert!(
        desk.command("predict --life-log log --model run/model.safetensors data/cy/day.csv")
            .is_refused()
            .contains("never overwritten")
    );
    let short = desk.command("client watch short.csv --model run/model.safetensors").succeeds();
    assert!(short.stderr.contains("before one window of 2.56 s"), "{short:?}");
    let unknown = desk.command("client watch fall.csv --model run/model.safetensors --arm-on skiing").is_refused();
    assert!(unknown.contains("no activity \"skiing\""), "{unknown}");
}

struct Desk(PathBuf);

impl Desk {
    fn command(&self, words: &str) -> Command {
        let mut command = capmatch();
        command.current_dir(&self.0).args(words.split_whitespace());
        command
    }

    fn write(&self, name: &str, text: &str) {
        let path = self.0.join(name);
        fs::create_dir_all(path.parent().unwrap_or(Path::new("."))).unwrap();
        fs::write(path, text).unwrap();
    }

    fn watch(&self, words: &str) -> Vec<Value> {
        let printed = self.command(&format!("client watch --model run/model.safetensors {words}")).succeeds();
        printed.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// A European export at 100 Hz from a minute before midnight: sitting, walking from 40 s, and a fall at 125 s.
fn export(gait: usize, seconds: u32) -> String {
    let row = |row: u32| {
        let time = f64::from(row) / 100.0;
        let swing = if (40.0..124.5).contains(&time) { 2.0 } else { 0.05 };
        let [x, y, z] = [1.0, 2.0, 3.0].map(|axis| {
            swing * ((11.0 + gait as f64 / 4.0) * time + axis).sin() + 0.1 * (axis * time * time * 977.0).sin()
        });
        let gravity = 9.8 + 30.0 * (-((time - 125.0) / 0.04).powi(2)).exp();
        let (sin, cos) = (1.5 * (2.0 * time - 249.0).clamp(0.0, 1.0)).sin_cos();
        let second = 86_340 + row / 100;
        let clock = format!(
            "{}.03.2024 {:02}:{:02}:{:02}",
            14 + second / 86_400,
            second / 3600 % 24,
            second / 60 % 60,
            second % 60
        );
        clock
            + &format!(".{:02};{:.3};{y:.3};{:.3}\r\n", row % 100, x + gravity * sin, z + gravity * cos)
                .replace('.', ",")
    };
    let header = "Ward 3\r\n\r\nTime;Acceleration x (m/s^2);Acceleration y (m/s^2);Acceleration z (m/s^2)\r\n";
    header.to_owned() + &(0..100 * seconds).map(row).collect::<String>()
}
