//! Single runs: their output, their promises and their refusals.

use std::process::Stdio;

use capmatch_tests::Finish;
use serde_json::{Value, json};

use crate::bench::{Bench, WEARERS, column, contributors};

#[test]
fn a_run_writes_its_four_files_and_is_never_overwritten() {
    let bench = Bench::new();
    let result = bench.run("simulate --out run");
    assert!(bench.quick("simulate --out run --seed 1").is_refused().contains("never overwritten"));
    assert_eq!(bench.entries("run"), ["model.safetensors", "predictions.csv", "report.html", "result.json"]);
    assert_eq!(result, serde_json::from_str::<Value>(&bench.text("run/result.json")).unwrap());
    assert_eq!(
        result["wearers"],
        json!({"labelled": ["ada"], "clients": ["ben", "cy", "dee", "eli"], "test": ["fay"]})
    );
    assert_eq!(result["privacy"], json!({"secure_sum": true, "epsilon": null, "delta": null}));
    assert_eq!(contributors(&result), [4, 4]);
    assert!(result["traffic"]["up_bytes_per_client_round"].as_u64().unwrap() > 100_000);

    let predictions = bench.text("run/predictions.csv");
    assert!(predictions.starts_with("wearer,window,truth,predicted,labels_only\nfay,0,rest,"));
    let predicted = bench.command("predict --model run/model.safetensors data/fay/day.csv").succeeds().stdout;
    let (predicted, windows) = (column(&predicted, "activity"), column(&predictions, "window"));
    let at_labelled_windows: Vec<_> =
        windows.iter().map(|window| predicted[window.parse::<usize>().unwrap()].clone()).collect();
    assert_eq!(at_labelled_windows, column(&predictions, "predicted"));
}

#[test]
fn one_seed_gives_one_model_at_any_thread_count() {
    let bench = Bench::new();
    bench.run("simulate --out one --threads 1");
    bench.run("simulate --out three --threads 3");
    bench.run("simulate --out other --threads 1 --seed 1");
    assert!(bench.same_model("one", "three"));
    assert!(!bench.same_model("one", "other"));
}

#[test]
fn the_labels_of_clients_and_test_wearers_change_no_prediction() {
    let bench = Bench::new();
    let runs =
        |name: &str| ["simulate", "train"].map(|command| bench.run(&format!("{command} --out {command}-{name}")));
    runs("before");
    bench.record("ben", ["run", "rest", "walk"]);
    bench.record("cy", ["", "", ""]);
    bench.record("dee", ["abseil", "abseil", "rest"]);
    bench.record("fay", ["walk", "juggle", "rest"]);
    let [result, _] = runs("after");
    for command in ["simulate", "train"] {
        assert!(bench.same_model(&format!("{command}-before"), &format!("{command}-after")));
        let answers = |name, source| column(&bench.text(&format!("{command}-{name}/predictions.csv")), source);
        assert_eq!(answers("before", "predicted"), answers("after", "predicted"));
        assert_eq!(answers("before", "labels_only"), answers("after", "labels_only"));
        assert_ne!(answers("before", "truth"), answers("after", "truth"));
    }
    assert!(result["warnings"].to_string().contains("No labelled window shows juggle"));
}

#[test]
fn mistakes_are_named_and_leave_nothing_behind() {
    let bench = Bench::new();
    bench.record("ben", ["rest", "rest", "rest"]);
    bench.record("cy", ["", "", ""]);
    let cases = [
        ("--data nowhere", "nowhere"),
        ("--data data --labelled-wearers zed", "no wearer `zed`"),
        ("--data data --labelled-wearers ada,dee --test-wearers dee", "`dee` is both labelled and tested"),
        ("--data data --labelled-wearers ben", "two classes"),
        ("--data data --test-wearers cy", "`cy` has no labelled window"),
        ("--data data --labelled-wearers ada --partition sites:2", "needs 3 clients"),
        ("--data data --withhold-classes swim", "no class `swim`"),
        ("--data data --partition pooled-classes:2 --epsilon 8", "scatters"),
        ("--data data --out data/ada/day.csv", "cannot be written"),
        ("--data synthetic:0", "number of wearers"),
        ("--data synthetic:1000 --label-fraction 0.1", "in memory"),
        ("--label-fraction 1.5", "--label-fraction"),
        ("--set local_step=1", "local_steps"),
        ("--epsilon NaN", "--epsilon"),
    ];
    for (options, cause) in cases {
        let refusal = bench.quick(&format!("simulate {options}")).is_refused();
        assert!(refusal.contains(cause), "{options}: {refusal}");
        assert_eq!(bench.entries(""), ["data"], "{options}");
    }
    let refusal = bench.quick("train --data synthetic:4 --compare all").is_refused();
    assert!(refusal.contains("needs 3 clients") && !refusal.contains("Training"), "{refusal}");
}

#[test]
fn the_report_keeps_names_as_text_and_says_what_flatters() {
    let bench = Bench::new();
    WEARERS.iter().for_each(|wearer| bench.record(wearer, ["rest", "=1+1", "<script>run</script>"]));
    bench.quick("simulate --data data --split random --label-fraction 0.15 --no-secure-sum --out run").succeeds();
    let report = bench.text("run/report.html");
    assert!(report.contains("script&") && !report.contains("<script"));
    assert!(report.contains("random split flatters") && report.contains("secure sum is off"));
    assert!(!report.contains("src=") && !report.contains("href="));
    assert!(column(&bench.text("run/predictions.csv"), "truth").contains(&"'=1+1".to_owned()));
}

#[test]
fn built_in_data_are_called_synthetic_and_a_closed_pipe_loses_nothing() {
    let bench = Bench::new();
    let mut child =
        bench.quick("train --data synthetic:4").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop((child.stdout.take(), child.stderr.take()));
    assert!(child.wait().unwrap().success());
    assert!(bench.text(&format!("runs/{}/report.html", bench.entries("runs")[0])).contains("wearers are synthetic"));
}

#[test]
fn a_stalled_run_says_why_once_and_unused_options_are_named() {
    let refusal = Bench::new().quick("simulate --data synthetic:6 --dropout 1 --window 64").is_refused();
    assert_eq!(refusal.matches("was not completed").count(), 1, "{refusal}");
    assert!(refusal.contains("--dropout") && refusal.contains("--window and --channels are not used"), "{refusal}");
}

#[test]
fn evaluate_cuts_as_the_model_does_and_names_the_classes_that_it_lacks() {
    let bench = Bench::new();
    assert_eq!(bench.run("train --window 64 --rate 25 --rounds 1 --out run")["rounds"], 1);
    bench.record("fay", ["rest", "walk", "ski"]);
    let printed = bench.command("evaluate --model run/model.safetensors --data data --test-wearers fay").succeeds();
    assert!(printed.stderr.contains("does not know ski") && printed.stdout.contains(" 17 "), "{printed:?}");
}
