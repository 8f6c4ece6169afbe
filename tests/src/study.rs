//! A tiny study in a temporary folder, operated through the commands.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::{Finish, Port, Running, capmatch, capmatch_client, wait_for};

/// Its folder holds `labelled`, `state`, and for each site `SITE`, `SITE.invitation` and `SITE-data`.
pub struct TestStudy {
    folder: TempDir,
    pub port: Port,
}

impl TestStudy {
    /// More rounds than any test waits for.
    pub const ENDLESS: u32 = 100_000;

    /// `options` go to `init`. A round takes a moment and learns little.
    pub fn new(rounds: u32, options: &[&str]) -> Self {
        let study = Self { folder: tempfile::tempdir().unwrap(), port: Port::reserve() };
        record(&study.path("labelled/ada/day.csv"), 0);
        record(&study.path("labelled/bo/day.csv"), 1);
        let (listen, rounds) = (study.port.address.to_string(), rounds.to_string());
        let settings = ["--data", "labelled", "--host", "127.0.0.1", "--listen", &listen, "--rounds", &rounds];
        study.command("init").args(settings).args(options).succeeds();
        for (setting, value) in [("warm_steps", 10), ("teacher_steps", 1), ("local_steps", 1)] {
            study.set("recipe", setting, value);
        }
        study.set("deadlines", "gather", "100ms");
        study.set("deadlines", "reconnect", "100ms");
        study
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Changes `study.toml`. The table without a name is the file's top.
    pub fn set(&self, table: &str, setting: &str, value: impl Into<toml::Value>) {
        let path = self.path("state/study.toml");
        let mut settings: toml::Table = fs::read_to_string(&path).unwrap().parse().unwrap();
        let table = if table.is_empty() { &mut settings } else { settings[table].as_table_mut().unwrap() };
        table.insert(setting.into(), value.into());
        fs::write(path, settings.to_string()).unwrap();
    }

    /// `capmatch VERB state`, run in the study's folder.
    pub fn command(&self, verb: &str) -> Command {
        let mut command = capmatch();
        command.current_dir(&self.folder).args([verb, "state"]);
        command
    }

    /// `capmatch-client VERB`, with the site's files.
    pub fn client(&self, verb: &str, site: &str) -> Command {
        let mut command = capmatch_client();
        command.current_dir(&self.folder).args([verb, "--state", site]);
        match verb {
            "join" => command.arg(format!("{site}.invitation")),
            _ => command.arg(format!("--data={site}-data")),
        };
        command
    }

    /// Returns once the coordinator listens.
    pub fn serve(&self) -> Running {
        let coordinator = Running::start(self.command("serve").args(["--threads", "1"]));
        coordinator.wait_for_log("listening");
        coordinator
    }

    pub fn invite(&self, site: &str) {
        let invitation = self.command("invite").arg(site).succeeds().stdout;
        fs::write(self.path(&format!("{site}.invitation")), invitation).unwrap();
    }

    /// Invites a site, joins it and gives it a recording.
    pub fn enrol(&self, site: &str) {
        self.invite(site);
        self.client("join", site).succeeds();
        record(&self.path(&format!("{site}-data/wearer/day.csv")), site.bytes().map(u32::from).sum());
    }

    pub fn run(&self, site: &str) -> Running {
        Running::start(&mut self.client("run", site))
    }

    /// Enrols them all before any runs.
    pub fn start<const N: usize>(&self, sites: [&str; N]) -> [Running; N] {
        sites.iter().for_each(|site| self.enrol(site));
        sites.map(|site| self.run(site))
    }

    pub fn status(&self) -> Value {
        self.command("status").arg("--json").succeeds().json()
    }

    pub fn site_status(&self, site: &str) -> Value {
        let status = self.status();
        status["clients"].as_array().unwrap().iter().find(|client| client["name"] == site).unwrap().clone()
    }

    pub fn round(&self) -> u64 {
        self.status()["round"].as_u64().unwrap()
    }

    /// Waits until a round that has not yet begun is committed.
    #[track_caller]
    pub fn wait_for_a_new_round(&self) {
        let before = self.round();
        wait_for("a new round", || (self.round() >= before + 2).then_some(()));
    }

    /// The entries of one kind in a site's audit log.
    pub fn audit(&self, site: &str, event: &str) -> Vec<Value> {
        let log = fs::read_to_string(self.path(site).join("audit.jsonl")).unwrap_or_default();
        log.lines()
            .filter_map(|line| serde_json::from_str(line).ok())
            .filter(|entry: &Value| entry["event"] == event)
            .collect()
    }

    /// The bytes of the exported model.
    pub fn model(&self) -> Vec<u8> {
        self.command("export").args(["--out", "model.safetensors"]).succeeds();
        fs::read(self.path("model.safetensors")).unwrap()
    }
}

/// Writes three minutes of sitting and walking at 50 Hz. Each `gait` gives other numbers.
pub fn record(path: &Path, gait: u32) {
    let mut text = String::from("time,acc_x,acc_y,acc_z,label\n");
    let pace = 11.0 + f64::from(gait % 16) / 8.0;
    for sample in 0..9000 {
        let time = f64::from(sample) / 50.0;
        let (label, swing) = if sample / 1500 % 2 == 0 { ("sitting", 0.05) } else { ("walking", 2.0) };
        let [x, y, z] =
            [1.0, 2.0, 3.0].map(|axis| swing * (pace * time + axis).sin() + 0.1 * (axis * time * time * 977.0).sin());
        writeln!(text, "{time:.2},{x:.3},{y:.3},{:.3},{label}", z + 9.8).unwrap();
    }
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, text).unwrap();
}
