//! `export` as ONNX. `capmatch-onnx` tests what the graph computes.

use std::fs;

use capmatch_tests::{Finish, TestStudy, capmatch};

#[test]
fn a_study_and_its_model_file_give_the_same_onnx_and_other_networks_are_refused() {
    let study = TestStudy::new(1, &[]);
    let mut coordinator = study.serve();
    let _sites = study.start(["north", "south", "west"]);
    coordinator.succeeds();
    let mut model = study.model();
    let export = |source: &str, out: &str| {
        let mut command = capmatch();
        command.current_dir(study.path("")).args(["export", source, "--out", out]);
        command
    };

    export("state", "study.onnx").succeeds();
    export("model.safetensors", "file.ONNX").succeeds();
    let [from_study, from_file] = ["study.onnx", "file.ONNX"].map(|name| fs::read(study.path(name)).unwrap());
    assert!(from_study == from_file && from_file.windows(6).any(|word| word == b"MatMul"));

    let name = model.windows(19).position(|word| word == b"capsule-transformer").unwrap();
    model[name..name + 7].copy_from_slice(b"another");
    fs::write(study.path("other.safetensors"), model).unwrap();
    assert!(export("other.safetensors", "other.onnx").is_refused().contains("only the default network"));
    assert!(export("model.safetensors", "other.onnx").args(["--round", "1"]).is_refused().contains("--round"));
    assert!(export("model.safetensors", "absent/other.onnx").is_refused().contains("cannot write absent"));
    assert!(!study.path("other.onnx").exists());
    assert!(export("state", "labelled/ada/day.csv").is_refused().contains("is no model"));
    assert!(fs::read(study.path("labelled/ada/day.csv")).unwrap().starts_with(b"time,"));
    assert!(export(".", "other.onnx").is_refused().contains("./model.safetensors"));
    export("state", "study.onnx").succeeds();
}
