use std::fs;

use capmatch_learn::federated::Exchange;
use capmatch_privacy::{Budget, Spend};
use tempfile::TempDir;

use super::*;

fn policy_from(text: &str) -> Result<Policy, SiteError> {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("policy.toml"), text).unwrap();
    Policy::read(folder.path())
}

fn joined_folder() -> TempDir {
    let folder = TempDir::new().unwrap();
    Policy::write_default(folder.path()).unwrap();
    folder
}

fn reserved(attempt: u64) -> Entry {
    Entry::Reserved { run: "run".into(), attempt, rho: Spend::new(0.25).unwrap() }
}

#[test]
fn a_written_policy_reads_back_and_is_never_overwritten() {
    let strict = Policy {
        min_windows: 500,
        min_cohort: 8,
        exchanges: Some(vec![Exchange::Features]),
        require_secure_sum: false,
        min_group: 4,
        pinned_peers: vec!["ab".repeat(32)],
        budget: Budget::new(2.0, 1e-6).ok(),
        ..Policy::default()
    };
    for policy in [Policy::default(), strict] {
        let folder = TempDir::new().unwrap();
        policy.write(folder.path()).unwrap();
        assert_eq!(*Site::open(folder.path()).unwrap().policy(), policy);
    }
}

#[test]
fn the_examples_in_the_default_policy_work_when_uncommented() {
    let folder = joined_folder();
    let text = fs::read_to_string(folder.path().join("policy.toml")).unwrap();
    let policy = policy_from(&text.replace("# exchanges =", "exchanges =").replace("# budget =", "budget =")).unwrap();
    assert!(policy.exchanges.is_some() && policy.budget.is_some());
}

#[test]
fn an_empty_policy_and_one_saved_on_windows_just_work() {
    assert_eq!(policy_from("").unwrap(), Policy::default());
    let policy = policy_from("\u{feff}min_cohort = 5\r\n[budget]\r\nepsilon = 8\r\ndelta = 0.00001\r\n").unwrap();
    assert_eq!((policy.min_cohort, policy.budget), (5, Budget::new(8.0, 1e-5).ok()));
}

#[test]
fn a_mistyped_setting_is_refused_by_name() {
    let cases = [
        ("min_cohorts = 5", "min_cohorts"),
        ("min_windows = -1", "min_windows"),
        ("require_secure_sum = \"yes\"", "require_secure_sum"),
        ("exchanges = [\"weight\"]", "`weights`"),
        ("pinned_peers = [\"abc\"]", "pinned_peers"),
        ("budget = { epsilon = 0.0, delta = 1e-5 }", "epsilon"),
        ("[budget]\nepsilon = 1.0", "delta"),
        ("[budget]\nepsilon = 1.0\ndelta = 1e-5\nmin_cohort = 9", "min_cohort"),
        ("budget = 8", "such as { epsilon"),
        ("format = 2\nfuture = true", "format 2"),
    ];
    for (text, named) in cases {
        let refusal = policy_from(text).unwrap_err().to_string();
        assert!(refusal.contains("policy.toml") && refusal.contains(named), "{refusal}");
    }
}

#[cfg(unix)]
#[test]
fn a_missing_policy_or_a_link_to_one_is_not_taken_for_the_default() {
    let folder = TempDir::new().unwrap();
    assert!(matches!(Site::open(folder.path()), Err(SiteError::LostPolicy { .. })));
    std::os::unix::fs::symlink("gone.toml", folder.path().join("policy.toml")).unwrap();
    assert!(matches!(Site::open(folder.path()), Err(SiteError::Stored(_))));
}

#[test]
fn the_ledger_outlasts_the_process_and_only_the_newest_spend_is_released() {
    let folder = joined_folder();
    let mut site = Site::open(folder.path()).unwrap();
    let released = |attempt| Entry::Released { run: "run".into(), attempt };
    for entry in [reserved(1), reserved(2), released(1), reserved(3), released(3), released(3)] {
        site.record(&entry).unwrap();
    }
    assert!(matches!(Site::open(folder.path()), Err(SiteError::InUse { .. })));
    drop(site);
    assert_eq!(Site::open(folder.path()).unwrap().ledger().spent().rho(), 0.5);
}

#[test]
fn a_lost_damaged_or_newer_ledger_stops_the_site() {
    let folder = joined_folder();
    Site::open(folder.path()).unwrap().record(&reserved(1)).unwrap();
    let path = Ledger::path(folder.path());
    let whole = fs::read_to_string(&path).unwrap();
    for damaged in [&whole[..whole.len() / 2], &whole.replace("0.25", "-0.25")] {
        fs::write(&path, damaged).unwrap();
        assert!(matches!(Site::open(folder.path()), Err(SiteError::Stored(_))));
    }
    fs::write(&path, r#"{"format": 2}"#).unwrap();
    assert!(matches!(Site::open(folder.path()), Err(SiteError::TooNew { found: 2, .. })));
    fs::remove_file(&path).unwrap();
    assert!(matches!(Site::open(folder.path()), Err(SiteError::LostLedger { .. })));
}

#[test]
fn the_audit_log_only_grows_and_keeps_one_event_to_a_line() {
    let folder = joined_folder();
    let path = folder.path().join("audit.jsonl");
    Site::open(folder.path()).unwrap().record(&reserved(1)).unwrap();
    let torn = fs::read_to_string(&path).unwrap() + "{\"form";
    fs::write(&path, &torn).unwrap();
    let reason = "two\nlines \"quoted\"";
    Site::open(folder.path()).unwrap().record(&Entry::Disconnected { reason: reason.into() }).unwrap();

    let text = fs::read_to_string(&path).unwrap();
    assert!(text.starts_with(&torn) && text.lines().count() == 3);
    let last: serde_json::Value = serde_json::from_str(text.lines().last().unwrap()).unwrap();
    assert_eq!((&last["event"], &last["reason"]), (&"disconnected".into(), &reason.into()));
    last["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
}
