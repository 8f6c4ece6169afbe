//! A study from `init` to `export`, when nothing goes wrong.

use std::fs;

use capmatch_tests::{Finish, Running, TestStudy, capmatch, record, wait_for};
use serde_json::{Value, json};

use crate::{FEATURES, SITES};

#[test]
fn three_sites_finish_a_study_that_can_be_extended_and_backed_up() {
    let study = TestStudy::new(2, &["--test-wearers", "bo"]);
    let mut coordinator = Running::start(study.command("serve").args(["--log-format", "json"]));
    coordinator.wait_for_log("listening");
    for mut client in study.start(SITES) {
        client.succeeds();
    }
    let printed = coordinator.succeeds();
    assert_eq!(printed.stdout, "");
    let log: Vec<Value> = printed.stderr.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let commits = log.iter().filter(|entry| entry["contributors"] == 3).map(|entry| entry["round"].clone());
    assert_eq!(commits.collect::<Value>(), json!([1, 2]));

    let status = study.status();
    assert_eq!((&status["round"], &status["finished"], &status["running"]), (&json!(2), &json!(true), &json!(false)));
    assert!(status["macro_f1"].is_f64());
    let north = study.site_status("north");
    assert_eq!(
        (&north["connected"], &north["transport"], &north["revoked"]),
        (&json!(false), &json!("quic"), &json!(false))
    );
    for (event, count) in [("connected", 1), ("accepted", 2), ("contributed", 2), ("revealed", 2), ("ended", 1)] {
        assert_eq!(study.audit("north", event).len(), count, "{event}");
    }
    #[cfg(unix)]
    for file in ["state", "state/authority.key", "state/study.db", "north", "north/site.key"] {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(fs::metadata(study.path(file)).unwrap().permissions().mode() & 0o077, 0, "{file}");
    }
    let second = study.model();
    let model = study.path("model.safetensors");
    let rows = capmatch().args(["predict", "--model"]).arg(&model).arg(study.path("labelled/bo/day.csv")).succeeds();
    assert!(rows.stdout.lines().count() > 100);

    // What goes on, with more labels and one more round, is the backup.
    study.command("backup").args(["--out", "copy"]).succeeds();
    fs::remove_dir_all(study.path("state")).unwrap();
    fs::rename(study.path("copy"), study.path("state")).unwrap();
    record(&study.path("labelled/cy/day.csv"), 5);
    study.set("recipe", "rounds", 3);
    assert_eq!(study.status()["finished"], false);
    let (mut coordinator, _clients) = (study.serve(), SITES.map(|site| study.run(site)));
    coordinator.succeeds();
    assert_eq!(study.round(), 3);
    assert!(study.model() != second);
    study.command("export").args(["--out", "model.safetensors", "--round", "2"]).succeeds();
    assert!(fs::read(model).unwrap() == second);
}

#[test]
fn a_site_declines_below_its_floor_and_takes_part_once_recordings_arrive() {
    let study = TestStudy::new(1, FEATURES);
    let mut coordinator = study.serve();
    study.enrol("west");
    fs::write(study.path("west/policy.toml"), "format = 1\nmin_windows = 200\n").unwrap();
    let (mut west, _others) = (study.run("west"), study.start(["north", "south"]));
    let reason = wait_for("a refusal", || study.site_status("west")["declined"].as_str().map(String::from));
    assert!(reason.contains("min_windows"), "{reason}");
    assert_eq!((study.round(), study.audit("west", "contributed").len()), (0, 0));

    fs::write(study.path("west-data/wearer/torn.csv"), b"\x00\x01\x02 not a recording").unwrap();
    record(&study.path("night.csv"), 9);
    fs::rename(study.path("night.csv"), study.path("west-data/wearer/night.csv")).unwrap();
    assert!(west.succeeds().stderr.contains("torn.csv"));
    assert!(!coordinator.succeeds().stderr.contains("torn.csv"));
    assert_eq!(study.round(), 1);

    // Started again, as after a crash at the very end, it does not wait for ever on a coordinator that has gone.
    assert!(study.run("west").succeeds().stderr.contains("was over"));
}

#[test]
fn sites_decline_a_study_without_the_secure_sum() {
    let study = TestStudy::new(1, FEATURES);
    study.set("privacy", "secure_sum", false);
    let (_coordinator, _clients) = (study.serve(), study.start(SITES));
    let reason = wait_for("a refusal", || study.site_status("north")["declined"].as_str().map(String::from));
    assert!(reason.contains("secure sum"), "{reason}");
    assert!(study.audit("north", "contributed").is_empty());
}

#[test]
fn a_private_study_spends_its_budget_once_however_it_is_extended() {
    let study = TestStudy::new(2, &["--epsilon", "8"]);
    let (mut coordinator, clients) = (study.serve(), study.start(SITES));
    coordinator.succeeds();
    drop(clients);
    let spent = study.status()["epsilon"].as_f64().unwrap();
    assert!((7.5..=8.0).contains(&spent), "{spent}");
    assert_eq!(study.audit("north", "reserved").len(), 2);
    assert_eq!(study.audit("north", "accepted")[0]["exchange"], "private");

    study.set("recipe", "rounds", 3);
    let (mut coordinator, _clients) = (study.serve(), SITES.map(|site| study.run(site)));
    assert!(coordinator.succeeds().stderr.contains("budget is spent"));
    let status = study.status();
    assert_eq!((&status["round"], &status["finished"], &status["epsilon"]), (&json!(2), &json!(true), &json!(spent)));
    assert_eq!(study.audit("north", "reserved").len(), 2);
}
