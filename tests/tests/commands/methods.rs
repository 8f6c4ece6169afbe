//! The papers' methods through the commands.

use capmatch_tests::Finish;

use crate::bench::{Bench, column, contributors};

const ROLES: &str = "--data data --labelled-wearers ada --test-wearers fay --json";

#[test]
fn a_papers_model_predicts_as_it_was_scored_and_no_hidden_label_changes_it() {
    let bench = Bench::new();
    let train =
        |out: &str| format!("train --method capmatch-paper --set steps=3 --compare ablations {ROLES} --out {out}");
    let result = bench.command(&train("before")).succeeds().json();
    assert_eq!(result["method"], "capmatch-paper");
    assert_eq!(result["recipe"]["steps"], 3);
    assert_eq!(result["comparisons"][0]["name"], "without-routing");
    let predicted = bench.command("predict --model before/model.safetensors data/fay/day.csv").succeeds().stdout;
    let (predicted, scored) = (column(&predicted, "activity"), bench.text("before/predictions.csv"));
    let at = |window: String| predicted[window.parse::<usize>().unwrap()].clone();
    assert_eq!(Vec::from_iter(column(&scored, "window").into_iter().map(at)), column(&scored, "predicted"));

    bench.record("ben", ["run", "", "walk"]);
    bench.record("fay", ["walk", "juggle", "rest"]);
    bench.command(&train("after")).succeeds();
    assert!(bench.same_model("before", "after"));
}

#[test]
fn a_rival_runs_federated_with_its_own_settings() {
    let bench = Bench::new();
    let result = bench.run("simulate --method fixmatch --set threshold=0 --out all");
    assert_eq!(contributors(&result), [4, 4]);
    assert_eq!(result["recipe"]["threshold"], 0.0);
    bench.run("simulate --method fixmatch --set threshold=1 --out none");
    assert!(!bench.same_model("all", "none"));
}

#[test]
fn a_count_of_labels_is_kept_to() {
    let bench = Bench::new();
    let printed = bench.command("train --data data --method supervised --set steps=1 --label-count 23").succeeds();
    assert!(printed.stderr.contains("; 23 labelled windows"), "{}", printed.stderr);
}

#[test]
fn what_a_method_cannot_do_is_refused() {
    let bench = Bench::new();
    let cases = [
        ("simulate --method mixmatch", "capmatch train"),
        ("simulate --method uda --epsilon 8", "--epsilon"),
        ("simulate --method uda --exchange features", "--exchange"),
        ("simulate --method uda --set steps=5", "local_steps"),
        ("demo --method uda", "capmatch demo"),
        ("leak --method uda", "capmatch leak"),
        ("train --method uda --compare pooled", "--compare pooled"),
        ("train --method uda --without routing", "no part `routing`"),
        ("train --label-count 5000", "training windows have a label"),
    ];
    for (words, cause) in cases {
        let refusal = bench.command(&format!("{words} --data data")).is_refused();
        assert!(refusal.contains(cause), "{words}: {refusal}");
    }
}
