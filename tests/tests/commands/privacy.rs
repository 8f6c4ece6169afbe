//! `capmatch privacy`, `capmatch leak` and runs under a budget, as a user sees them.

use std::fs;

use capmatch_tests::{Finish, capmatch};

#[test]
fn the_accountant_goes_both_ways() {
    let ask = |options: &str| capmatch().args(["privacy", "--json"]).args(options.split(' ')).succeeds().json();
    let epsilon = ask("--noise-multiplier 2 --rounds 10 --delta 1e-5")["epsilon"].as_f64().unwrap();
    assert!((7.5113..=1.02 * 8.0794).contains(&epsilon), "{epsilon}");
    let multiplier = ask(&format!("--epsilon {epsilon} --rounds 10"))["noise_multiplier"].as_f64().unwrap();
    assert!((multiplier - 2.0).abs() < 1e-6, "{multiplier}");
}

#[test]
fn impossible_questions_are_refused_by_name() {
    for (command, named) in [
        ("privacy --noise-multiplier 0", "noise multiplier"),
        ("privacy --noise-multiplier -1", "noise multiplier"),
        ("privacy --noise-multiplier nan", "noise multiplier"),
        ("privacy --noise-multiplier 1e-200", "noise multiplier"),
        ("privacy --noise-multiplier 1 --delta 1", "delta"),
        ("privacy --noise-multiplier 1 --rounds 0", "--rounds"),
        ("privacy --epsilon inf", "epsilon"),
        ("privacy --rounds 3", "--noise-multiplier"),
        ("leak --data synthetic:7", "6 clients"),
        ("simulate --set exchange=private", "epsilon"),
    ] {
        let refusal = capmatch().args(command.split(' ')).is_refused();
        assert!(refusal.contains(named), "{command}: {refusal}");
    }
}

#[test]
fn a_private_run_says_what_it_picked_and_spends_its_budget_over_the_rounds_asked_for() {
    let folder = tempfile::tempdir().unwrap();
    let options = "simulate --json --data synthetic:8 --epsilon 1 --rounds 3 --set warm_steps=5 --set teacher_steps=1";
    let printed = capmatch().args(options.split(' ')).arg("--out").arg(folder.path()).succeeds();
    let result = printed.json();
    assert_eq!((result["rounds"].as_u64(), result["privacy"]["delta"].as_f64()), (Some(3), Some(1e-5)));
    assert!((0.9999..=1.0).contains(&result["privacy"]["epsilon"].as_f64().unwrap()));
    for said in [printed.stderr, fs::read_to_string(folder.path().join("report.html")).unwrap()] {
        assert!(said.contains("3 rounds of the private exchange"), "{said}");
    }
}
