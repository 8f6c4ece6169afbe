//! Files that the first release wrote open whole. `record.py` made the archive.

use std::fs::{self, File};
use std::path::Path;

use capmatch_client::membership::Membership;
use capmatch_client::site::Site;
use capmatch_tests::{Finish, TestStudy, capmatch};
use serde_json::Value;
use tempfile::TempDir;
use zip::ZipArchive;

use crate::record;

#[test]
fn a_model_of_each_network_gives_its_old_answers() {
    let folder = unpacked();
    for name in ["capmatch", "capmatch-paper", "cnn", "logistic", "vae", "share", "share-without-decoder"] {
        let model = format!("models/{name}.safetensors");
        let now = run(&folder, &["predict", "--model", &model, "labelled/bo/day.csv"]);
        let then = fs::read_to_string(folder.path().join(model).with_extension("csv")).unwrap();
        assert_eq!(now.lines().count(), then.lines().count(), "{name}");
        for (now, then) in now.split([',', '\n']).zip(then.split([',', '\n'])) {
            // Processors round differently.
            let is_near = now.parse::<f64>().ok().zip(then.parse::<f64>().ok()).map(|(a, b)| (a - b).abs() < 0.003);
            assert!(is_near.unwrap_or(now == then), "{name}: {now} was {then}");
        }
    }
}

#[test]
fn a_study_keeps_its_rounds_sites_and_spend() {
    let folder = unpacked();
    for study in ["private", "study"] {
        let now: Value = serde_json::from_str(&run(&folder, &["status", study, "--json"])).unwrap();
        let then = json(&folder.path().join(study).with_extension("json"));
        for field in ["round", "rounds", "finished", "macro_f1"] {
            assert_eq!(now[field], then[field], "{study}: {field}");
        }
        assert_eq!(
            now["epsilon"].as_f64().map(|spent| spent as f32),
            then["epsilon"].as_f64().map(|spent| spent as f32)
        );
        let keys = |status: &Value| [0, 1, 2].map(|site| status["clients"][site]["key"].as_str().unwrap().to_owned());
        assert_eq!(keys(&now), keys(&then));
    }
}

#[test]
fn a_finished_study_can_be_extended() {
    let study = TestStudy::new(1, &[]);
    unpack_into(&study.path(""));
    fs::remove_dir_all(study.path("state")).unwrap();
    fs::rename(study.path("study"), study.path("state")).unwrap();
    study.set("network", "listen", study.port.address.to_string());
    study.set("deadlines", "reconnect", "100ms");
    study.set("recipe", "rounds", 2);
    // The stored sites' certificates run out, so new sites take the round.
    let (_coordinator, clients) = (study.serve(), study.start(["one", "two", "three"]));
    for mut client in clients {
        client.succeeds();
    }
    assert_eq!(study.round(), 2);
}

#[test]
fn a_site_keeps_its_membership_policy_and_ledger() {
    let folder = unpacked();
    let north = folder.path().join("north");
    let stored_spend = json(&north.join("ledger.json"))["spends"][0]["rho"].clone();
    assert_eq!(Membership::load(&north).unwrap().site, "north");
    let site = Site::open(&north).unwrap();
    assert_eq!(serde_json::to_value(site.ledger().spent()).unwrap(), stored_spend);
    assert_eq!(site.policy().min_cohort, 3);
}

#[test]
fn a_finished_sweep_is_summed_up_without_running_again() {
    let folder = unpacked();
    let table = folder.path().join("sweep/results.csv");
    let then = fs::read_to_string(&table).unwrap();
    fs::remove_file(&table).unwrap();
    run(&folder, &["sweep", "sweep.toml", "--out", "sweep"]);
    let now = fs::read_to_string(&table).unwrap();
    for cell in then.lines().flat_map(|line| line.split(',')) {
        assert!(now.contains(cell), "{cell}");
    }
}

#[test]
#[cfg(unix)]
fn a_waiting_alert_is_delivered() {
    let folder = unpacked();
    let deliver = ["--alert-queue=alerts", "--alert-command=cat >> delivered"];
    run(&folder, &[&["client", "watch", "labelled/ada/day.csv", "--falls"], &deliver[..]].concat());
    assert_eq!(json(&folder.path().join("delivered"))["event"], "fall");
}

fn unpacked() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    unpack_into(folder.path());
    folder
}

fn unpack_into(folder: &Path) {
    ZipArchive::new(File::open(record("stored-1.zip")).unwrap()).unwrap().extract(folder).unwrap();
}

fn run(folder: &TempDir, arguments: &[&str]) -> String {
    capmatch().current_dir(folder).args(arguments).succeeds().stdout
}

fn json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}
