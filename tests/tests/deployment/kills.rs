//! SIGKILL at random instants, of the coordinator and of clients.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use std::{fs, thread};

use capmatch_coordinator::store::Store;
use capmatch_tests::{Finish, Running, TestStudy, wait_for};
use rand::rngs::ChaCha20Rng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::SITES;

#[test]
fn a_few_kills_change_no_bit_of_the_model() {
    finishes_as_a_calm_study_does(3);
}

#[test]
fn a_few_kills_make_nobody_forget_a_spend() {
    remembers_every_spend(3);
}

#[test]
#[ignore = "takes minutes"]
fn fifty_kills_of_each_side_change_no_bit_of_the_model() {
    assert_eq!(finishes_as_a_calm_study_does(50), 100);
}

#[test]
#[ignore = "takes minutes"]
fn fifty_kills_of_each_side_make_nobody_forget_a_spend() {
    assert_eq!(remembers_every_spend(50), 100);
}

fn finishes_as_a_calm_study_does(kills: u32) -> usize {
    let [rough, calm] = [(); 2].map(|()| TestStudy::new(rounds_for(kills), &[]));
    let made = finish_through(&rough, kills);
    let (mut coordinator, _clients) = (calm.serve(), calm.start(SITES));
    (1..=rounds_for(kills)).for_each(|round| wait_for("a round", || (committed(&calm) >= round).then_some(())));
    coordinator.succeeds();
    assert_eq!(committed(&rough), rounds_for(kills));
    assert!(!coordinator.log().contains("discarded"), "a discarded round would change nothing if it were repeated");
    assert!(store(&rough).teacher().unwrap() == store(&calm).teacher().unwrap(), "model, optimiser and bank");
    assert!(rough.model() == calm.model());
    made
}

fn remembers_every_spend(kills: u32) -> usize {
    let study = TestStudy::new(rounds_for(kills), &["--epsilon", "8"]);
    let made = finish_through(&study, kills);
    let attempts = |entries: &[Value]| -> BTreeSet<u64> {
        entries.iter().map(|entry| entry["attempt"].as_u64().unwrap()).collect()
    };
    let paid: BTreeSet<u64> = store(&study).progress().unwrap().spends.into_keys().collect();
    for site in SITES {
        let ledger: Value = serde_json::from_slice(&fs::read(study.path(site).join("ledger.json")).unwrap()).unwrap();
        let booked = attempts(ledger["spends"].as_array().unwrap());
        assert!(attempts(&study.audit(site, "revealed")).is_subset(&paid), "{site} unmasked a sum that was not paid");
        assert!(paid.is_subset(&booked), "{site} was in every sum");
        println!("{site} has booked {} spends", booked.len());
    }
    let (rounds, epsilon) = (committed(&study), study.status()["epsilon"].as_f64().unwrap());
    println!("{} spends for {rounds} rounds, epsilon {epsilon:.4}", paid.len());
    assert!(rounds as usize <= paid.len() && paid.len() == rounds_for(kills) as usize);
    assert!((7.99..=8.0 + 1e-9).contains(&epsilon));
    made
}

/// Kills the coordinator so many times, and clients as often, unless the study nears its end. Returns the kills made.
fn finish_through(study: &TestStudy, kills: u32) -> usize {
    let mut rng = ChaCha20Rng::seed_from_u64(0);
    let mut victims: Vec<usize> = (0..kills).flat_map(|_| [COORDINATOR, rng.random_range(0..SITES.len())]).collect();
    victims.shuffle(&mut rng);
    let start = |process: usize| match SITES.get(process) {
        Some(site) => study.run(site),
        None => Running::start(study.command("serve").arg("--threads=1")),
    };
    let coordinator = study.serve();
    let mut processes: Vec<Running> = study.start(SITES).into_iter().chain([coordinator]).collect();
    let (mut announced, mut before, mut instants) = (Vec::new(), store(study).progress().unwrap(), BTreeMap::new());
    for victim in victims {
        if before.spends.len().max(before.round as usize) + 3 > rounds_for(kills) as usize {
            break;
        }
        // Most kills wait for an attempt, or nearly all would fall into the pauses between reconnections.
        if rng.random_bool(0.8) {
            wait_for("an attempt", || (store(study).progress().unwrap().attempt > before.attempt).then_some(()));
        }
        let rounds = store(study).reports_after(0).unwrap();
        let quickest = rounds.iter().map(|report| report.seconds).fold(1.0, f64::min);
        thread::sleep(Duration::from_secs_f64(rng.random_range(0.0..1.2) * quickest));

        let mut killed = processes.remove(victim);
        assert!(!killed.has_exited(), "{}", killed.log());
        killed.kill();
        let side = if victim == COORDINATOR { "coordinator" } else { "client" };
        *instants.entry((side, last_step(study, SITES[victim % SITES.len()]))).or_insert(0) += 1;
        announced.extend(commits(&killed.log()));
        let after = store(study).progress().unwrap();
        assert!(after.round >= before.round && Some(&after.round) >= announced.last(), "a round was lost");
        assert!(before.spends.iter().all(|(attempt, spend)| after.spends.get(attempt) == Some(spend)));
        before = after;
        processes.insert(victim, start(victim));
    }
    while !processes[COORDINATOR].has_exited() {
        let round = committed(study);
        wait_for("a round", || (processes[COORDINATOR].has_exited() || committed(study) > round).then_some(()));
    }
    for process in &mut processes {
        announced.extend(commits(&process.succeeds().stderr));
    }
    assert!(announced.is_sorted_by(|a, b| a < b), "a round was committed twice: {announced:?}");
    let reports = store(study).reports_after(0).unwrap();
    assert!(reports.iter().map(|report| report.round).eq(1..=committed(study)));
    assert_eq!(study.status()["finished"], true);
    println!("{} attempts; kills by a site's last step: {instants:?}", store(study).progress().unwrap().attempt);
    instants.values().sum()
}

fn rounds_for(kills: u32) -> u32 {
    2 * kills + 2
}

/// Opened afresh each time, as a reader that stayed would spare SQLite its recovery.
fn store(study: &TestStudy) -> Store {
    Store::open(study.path("state/study.db")).unwrap()
}

fn committed(study: &TestStudy) -> u32 {
    store(study).round().unwrap()
}

/// The rounds that a log calls committed.
fn commits(log: &str) -> Vec<u32> {
    let lines = log.lines().filter(|line| line.contains("round committed") || line.contains("round discarded"));
    lines.filter_map(|line| line.split(" round=").nth(1)?.split_once(' ')?.0.parse().ok()).collect()
}

fn last_step(study: &TestStudy, site: &str) -> &'static str {
    let time = |step: &&str| study.audit(site, step).pop().map(|entry| entry["time"].to_string());
    ["connected", "accepted", "contributed", "uploaded", "revealed"].into_iter().max_by_key(time).unwrap()
}

/// Its place among the processes, after the sites.
const COORDINATOR: usize = SITES.len();
