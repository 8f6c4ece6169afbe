//! Emulated aarch64 sites in a round with this machine's coordinator.

use std::env;
use std::path::PathBuf;

use capmatch_learn::Model;
use capmatch_tests::{Finish, Running, TestStudy};

use crate::program::{Program, in_study};

#[test]
#[ignore = "needs the build that .ci/check-aarch64 makes"]
fn a_round_with_aarch64_sites_gives_the_model_of_a_native_round() {
    let build = PathBuf::from(env::var_os("CAPMATCH_AARCH64").expect("the folder of the aarch64 build"));
    let study = patient_study();
    let program = Program::build(&study, "aarch64-linux-gnu-gcc", &build.join("deps"), &QEMU);
    let _coordinator = study.serve();
    program.enrol("phone");
    study.enrol("edge");
    let _native = study.start(["ward"]);
    let _phone = Running::start(&mut program.command(["run", "phone", "phone-data"]));
    let client = build.join("capmatch-client");
    in_study(&study, &QEMU, &client).args(["run", "--state", "edge", "--data", "edge-data"]).succeeds();
    program.assert_watches_like_the_command();

    let twin = patient_study();
    let mut coordinator = twin.serve();
    let _sites = twin.start(["phone", "edge", "ward"]);
    coordinator.succeeds();

    // Masks that failed to cancel, or a wrong gradient, would part the two by about as much as a round moves them.
    let (mixed, native) = (weights(&study, "1"), weights(&twin, "1"));
    let share = distance(&mixed, &native) / distance(&weights(&twin, "0"), &native);
    println!("The mixed round differs from the native one by {share:.1e} of what that round changed.");
    assert!(share < 0.01);
}

fn patient_study() -> TestStudy {
    let study = TestStudy::new(1, &[]);
    for deadline in ["answer", "learn"] {
        study.set("deadlines", deadline, "20m");
    }
    study
}

fn weights(study: &TestStudy, round: &str) -> Vec<f32> {
    study.command("export").args(["--round", round, "--out", "round.safetensors"]).succeeds();
    Model::load(study.path("round.safetensors")).unwrap().network.parameters().into()
}

fn distance(a: &[f32], b: &[f32]) -> f64 {
    a.iter().zip(b).map(|(a, b)| f64::from(a - b).powi(2)).sum::<f64>().sqrt()
}

/// The runner of `.ci/aarch64.toml`.
const QEMU: [&str; 5] =
    ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", "-E", "LD_LIBRARY_PATH=/usr/aarch64-linux-gnu/lib"];
