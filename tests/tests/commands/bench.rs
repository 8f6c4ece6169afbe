//! A folder to work in, with recordings of six wearers under `data/`.

use std::f64::consts::TAU;
use std::fmt::Write;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use capmatch_tests::{Finish, capmatch};
use serde_json::Value;
use tempfile::TempDir;

pub struct Bench(TempDir);

impl Bench {
    pub fn new() -> Self {
        let bench = Self(TempDir::new().unwrap());
        WEARERS.iter().for_each(|wearer| bench.record(wearer, ["rest", "walk", "run"]));
        bench
    }

    /// The movements follow from the wearer alone, whatever they are labelled.
    pub fn record(&self, wearer: &str, labels: [&str; 3]) {
        let style = 1.0 + 0.05 * WEARERS.iter().position(|name| *name == wearer).unwrap() as f64;
        let mut text = String::from("time,acc_x,acc_y,acc_z,label\n");
        for sample in 0..1200 {
            let (time, activity) = (sample as f64 / 50.0, sample / 400);
            let swing = (0.1 + activity as f64) * (TAU * style * (1.0 + activity as f64) * time).sin();
            let shake = 0.05 * (sample as f64 * 12.9898 * style).sin();
            writeln!(text, "{time:.2},{swing:.3},{shake:.3},{:.3},{}", 9.81 + swing * style, labels[activity]).unwrap();
        }
        fs::create_dir_all(self.path("data").join(wearer)).unwrap();
        fs::write(self.path("data").join(wearer).join("day.csv"), text).unwrap();
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = capmatch();
        command.current_dir(self.0.path()).env_remove("CAPMATCH_DATA").args(words.split_whitespace());
        command
    }

    pub fn quick(&self, words: &str) -> Command {
        self.command(&format!("{words} --set warm_steps=6 --set teacher_steps=2 --set local_steps=1 --set rounds=2"))
    }

    /// Runs on the recordings with ada labelled and fay tested, and returns the result.
    pub fn run(&self, words: &str) -> Value {
        self.quick(&format!("{words} --data data --labelled-wearers ada --test-wearers fay --json")).succeeds().json()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn same_model(&self, one: &str, other: &str) -> bool {
        let model = |folder| fs::read(self.path(folder).join("model.safetensors")).unwrap();
        model(one) == model(other)
    }

    pub fn entries(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}

pub fn column(table: &str, name: &str) -> Vec<String> {
    let mut rows = table.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let place = rows.next().unwrap().iter().position(|header| *header == name).unwrap();
    rows.map(|row| row[place].to_owned()).collect()
}

pub fn contributors(result: &Value) -> Vec<u64> {
    result["by_round"].as_array().unwrap()[1..].iter().map(|round| round["contributors"].as_u64().unwrap()).collect()
}

pub const WEARERS: [&str; 6] = ["ada", "ben", "cy", "dee", "eli", "fay"];
