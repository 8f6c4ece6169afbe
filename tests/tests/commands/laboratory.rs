//! Conditions, comparisons and sweeps.

use std::fs;

use capmatch_tests::Finish;
use serde_json::Value;

use crate::bench::{Bench, column, contributors};

#[test]
fn a_cohort_is_sampled_and_a_thin_link_takes_its_time() {
    let bench = Bench::new();
    let run = |conditions: &str| bench.run(&format!("simulate --exchange features {conditions}"));
    let seconds = |result: &Value| result["traffic"]["simulated_seconds"].as_f64().unwrap();
    let (calm, thin) = (run("--cohort 3"), run("--cohort 3 --uplink 0.01"));
    assert_eq!((contributors(&calm), contributors(&thin)), (vec![3, 3], vec![3, 3]));
    let uploading = 2.0 * thin["traffic"]["up_bytes_per_client_round"].as_f64().unwrap() * 8.0 / 10_000.0;
    assert!((0.8..1.0).contains(&((seconds(&thin) - seconds(&calm)) / uploading)));
}

#[test]
fn a_run_with_unreliable_clients_finishes_and_repeats() {
    let bench = Bench::new();
    let stormy =
        "--data synthetic:16 --exchange features --dropout 0.2 --availability 0.8 --stragglers 0.15 --deadline 2";
    let result = bench.quick(&format!("simulate {stormy} --json --threads 1 --out one")).succeeds().json();
    assert!(contributors(&result).iter().all(|count| (3..11).contains(count)), "{result}");
    bench.quick(&format!("simulate {stormy} --threads 3 --out three")).succeeds();
    assert!(bench.same_model("one", "three"));
    assert!(bench.quick("simulate --data data --dropout 1").is_refused().contains("round 1 was not completed"));
}

#[test]
fn comparisons_equal_the_runs_that_they_stand_for() {
    let bench = Bench::new();
    let result = bench.run("simulate --compare classical,all-labels,pooled,plain-averaging");
    let score = |name: &str| {
        result["comparisons"].as_array().unwrap().iter().find(|compared| compared["name"] == name).unwrap()["macro_f1"]
            .clone()
    };
    assert_eq!(score("pooled"), bench.run("train")["macro_f1"]["final"]);
    assert_eq!(score("plain-averaging"), bench.run("simulate --method plain-averaging")["macro_f1"]["final"]);
    let everyone = bench.quick("train --data data --test-wearers fay --label-fraction 1 --json").succeeds().json();
    assert_eq!(score("all-labels"), everyone["macro_f1"]["final"]);
    assert!(score("classical").as_f64().unwrap() > 60.0);
}

#[test]
fn a_sweep_resumes_and_gives_the_models_of_simulate() {
    let bench = Bench::new();
    let grid = "data = 'data'\nlabelled-wearers = 'ada'\ntest-wearers = 'fay'\nseed = [0, 1]\nwithout = ['rehearsal', []]\n\
                set = { warm_steps = 6, teacher_steps = 2, local_steps = 1, rounds = 2 }";
    fs::write(bench.path("grid.toml"), grid).unwrap();
    assert_eq!(bench.command("sweep grid.toml --task 1 --json").succeeds().json()["finished"], 2);
    assert!(bench.text("runs/grid/report.html").contains("Only 2 of 4 runs"));
    let resumed = bench.command("sweep grid.toml --json").succeeds();
    assert!(resumed.stderr.contains("Runs to do: 2"));
    assert_eq!(resumed.json()["series"][1]["runs"], 2);

    // The last run takes its warm start and control from the one before it.
    let table = bench.text("runs/grid/results.csv");
    assert_eq!(column(&table, "seed"), ["0", "0", "1", "1"]);
    bench.run("simulate --seed 1 --out alone");
    let cell = format!("runs/grid/runs/{}", column(&table, "run")[3]);
    assert!(bench.same_model(&cell, "alone"));
    assert_eq!(bench.text(&format!("{cell}/predictions.csv")), bench.text("alone/predictions.csv"));
}

#[test]
fn a_failed_run_does_not_stop_a_sweep() {
    let bench = Bench::new();
    let grid = "data = 'data'\npartition = ['sites:9', 'wearer']\n\
                set = { warm_steps = 2, teacher_steps = 1, rounds = 1, local_steps = 0 }";
    fs::write(bench.path("grid.toml"), grid).unwrap();
    let (status, printed) = bench.command("sweep grid.toml").finish();
    assert_eq!(status.code(), Some(1));
    assert!(printed.stderr.contains("sites:9") && printed.stderr.contains("1 of 2 runs failed"), "{}", printed.stderr);
    assert_eq!(column(&bench.text("runs/grid/results.csv"), "partition"), ["wearer"]);
    assert!(bench.command("sweep grid.toml --data-root elsewhere").is_refused().contains("--data-root"));
}
