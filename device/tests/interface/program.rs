//! Builds `examples/device.c` and runs it in a study's folder.

use std::fs;
use std::path::Path;
use std::process::Command;

use capmatch_tests::{Finish, TestStudy, record};
use serde_json::Value;

pub struct Program<'a> {
    study: &'a TestStudy,
    /// The words before the program's name, such as an emulator's.
    runner: &'a [&'a str],
}

impl<'a> Program<'a> {
    /// `library` is the folder that holds the shared library.
    pub fn build(study: &'a TestStudy, compiler: &str, library: &Path, runner: &'a [&'a str]) -> Self {
        Command::new(compiler)
            .current_dir(env!("CARGO_MANIFEST_DIR"))
            .args(["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Iinclude", "examples/device.c", "-o"])
            .arg(study.path("device"))
            .args([format!("-L{}", library.display()), format!("-Wl,-rpath,{}", library.display())])
            .arg("-lcapmatch_device")
            .succeeds();
        Self { study, runner }
    }

    pub fn command(&self, arguments: [&str; 3]) -> Command {
        let mut command = in_study(self.study, self.runner, &self.study.path("device"));
        command.args(arguments);
        command
    }

    /// Invites a site, joins it and gives it a recording.
    pub fn enrol(&self, site: &str) {
        self.study.invite(site);
        let invitation = fs::read_to_string(self.study.path(&format!("{site}.invitation"))).unwrap();
        self.command(["join", &invitation, site]).succeeds();
        record(&self.study.path(&format!("{site}-data/wearer/day.csv")), site.bytes().map(u32::from).sum());
    }

    /// Asserts that the program sees in a recording what `capmatch-client watch` sees.
    pub fn assert_watches_like_the_command(&self) {
        self.study.model();
        let samples = || fs::File::open(self.study.path("labelled/ada/day.csv")).unwrap();
        let printed = self.command(["watch", "model.safetensors", "50"]).stdin(samples()).succeeds();
        let description: Value = serde_json::from_str(&printed.stderr).unwrap();
        assert_eq!(description["classes"], serde_json::json!(["sitting", "walking"]));

        let mut command = capmatch_tests::capmatch_client();
        command.args(["watch", "--falls", "--model"]).arg(self.study.path("model.safetensors")).stdin(samples());
        let (mut found, mut expected) = (events(&printed.stdout), events(&command.succeeds().stdout));
        assert_eq!((found.len(), expected.len()), (139, 139));
        for (found, expected) in found.iter_mut().zip(&mut expected) {
            let [a, b] = [&mut *found, &mut *expected].map(|event| event["confidence"].take().as_f64().unwrap());
            assert!(found == expected && (a - b).abs() < 0.0015, "{found} at {a}, not {expected} at {b}");
        }
    }
}

/// The environment is empty, so that no proxy or other copy of the library is used.
pub fn in_study(study: &TestStudy, runner: &[&str], program: &Path) -> Command {
    let mut words = runner.iter().map(Path::new).chain([program]);
    let mut command = Command::new(words.next().unwrap());
    command.args(words).current_dir(study.path("")).env_clear();
    command
}

pub fn events(lines: &str) -> Vec<Value> {
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}
