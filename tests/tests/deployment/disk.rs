//! Real file systems that fill up.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::process::Command;

use capmatch_tests::{Finish, TestStudy, in_namespaces_of_its_own, wait_for};

use crate::{FEATURES, SITES};

#[test]
fn a_full_disk_stops_the_coordinator_by_name_and_leaves_its_last_round_whole() {
    if !in_namespaces_of_its_own() {
        return;
    }
    let study = TestStudy::new(TestStudy::ENDLESS, FEATURES);
    study.set("", "kept_models", 1000);
    let disk = Disk::under(study.path("state"));
    let (mut coordinator, _clients) = (study.serve(), study.start(SITES));
    study.wait_for_a_new_round();
    disk.fill();
    let refusal = coordinator.is_refused();
    assert!(refusal.contains("study.db is full"), "{refusal}");
    let (round, model) = (study.round(), study.model());
    assert_eq!(round as usize, refusal.matches("round committed").count());

    disk.free();
    let _coordinator = study.serve();
    study.wait_for_a_new_round();
    study.command("export").args(["--out", "again.safetensors", "--round", &round.to_string()]).succeeds();
    assert!(fs::read(study.path("again.safetensors")).unwrap() == model);
}

#[test]
fn a_site_that_cannot_book_its_spend_sends_nothing() {
    if !in_namespaces_of_its_own() {
        return;
    }
    let study = TestStudy::new(1, &["--epsilon", "8"]);
    let mut coordinator = study.serve();
    study.enrol("north");
    let disk = Disk::under(study.path("north"));
    let mut north = study.run("north");
    coordinator.wait_for_log("site connected");
    wait_for("its audit log", || study.audit("north", "connected").pop());
    disk.fill();
    let _others = study.start(["south", "west"]);
    let refusal = north.is_refused();
    assert!(refusal.contains("ledger.json") && refusal.contains("No space left"), "{refusal}");
    assert!(study.audit("north", "contributed").is_empty());

    disk.free();
    study.run("north").succeeds();
    coordinator.succeeds();
    assert_eq!((study.round(), study.audit("north", "reserved").len()), (1, 1));
}

/// A small file system in place of a folder, with that folder's files.
struct Disk(PathBuf);

impl Disk {
    fn under(folder: PathBuf) -> Self {
        let script =
            r#"mv "$0" "$0.old" && mkdir "$0" && mount -t tmpfs -o size=200m none "$0" && cp -p "$0.old"/* "$0""#;
        Command::new("sh").args(["-c", script]).arg(&folder).succeeds();
        Self(folder)
    }

    fn fill(&self) {
        let outcome = io::copy(&mut io::repeat(0), &mut File::create(self.0.join("filler")).unwrap());
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::StorageFull);
    }

    fn free(&self) {
        fs::remove_file(self.0.join("filler")).unwrap();
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}
