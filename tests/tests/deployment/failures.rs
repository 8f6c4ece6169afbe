//! Processes that die or stall.

use capmatch_tests::{Finish, Port, Running, TestStudy, wait_for};
use serde_json::json;

use crate::relay::Relay;
use crate::{FEATURES, SITES};

/// A round of four sites, in which the upload of `east` gets stuck.
struct Stuck {
    coordinator: Running,
    others: [Running; 3],
    east: Running,
    _proxy: (Relay, Port),
}

impl Stuck {
    fn start(study: &TestStudy) -> Self {
        let coordinator = study.serve();
        ["east"].iter().chain(&SITES).for_each(|site| study.enrol(site));
        // Three sites would start without the fourth, but a coordinator that restarts waits for all it knows.
        drop(coordinator);
        study.set("deadlines", "gather", "10m");
        let front = Port::reserve();
        let (coordinator, proxy) = (study.serve(), Relay::choked_proxy(&front, &study.port));
        let east = Running::start(study.client("run", "east").env("HTTPS_PROXY", Relay::proxy_url(&front)));
        Self { coordinator, others: SITES.map(|site| study.run(site)), east, _proxy: (proxy, front) }
    }
}

#[test]
fn a_client_killed_mid_round_is_left_out_and_the_run_finishes() {
    let study = TestStudy::new(1, &[]);
    let Stuck { coordinator, others, east, _proxy } = Stuck::start(&study);
    wait_for("east's upload", || study.audit("east", "contributed").pop());
    let status = wait_for("east alone", || Some(study.status()).filter(|status| status["awaited"] == json!(["east"])));
    assert_eq!(status["phase"], "learning");
    drop(east);
    for mut client in others {
        client.succeeds();
    }
    assert!(coordinator.log().contains("contributors=3"));
    assert_eq!(study.status()["finished"], true);
}

#[test]
fn a_timer_closes_the_round_when_a_site_falls_silent() {
    let study = TestStudy::new(1, &[]);
    study.set("deadlines", "learn", "10s");
    study.set("deadlines", "reconnect", "10m");
    Stuck::start(&study).coordinator.wait_for_log("contributors=3");
}

#[test]
fn a_client_keeps_in_touch_while_it_learns() {
    let study = TestStudy::new(1, &[]);
    study.set("recipe", "local_steps", 10_000);
    let (coordinator, [north, others @ ..]) = (study.serve(), study.start(SITES));
    north.wait_for_log("learning");
    drop((coordinator, others));
    let _coordinator = study.serve();
    wait_for("a second connection", || (study.audit("north", "connected").len() > 1).then_some(()));
    assert!(study.audit("north", "contributed").is_empty());
}

#[test]
fn with_every_client_dead_the_run_fails_by_its_deadline_and_says_why() {
    let study = TestStudy::new(1, FEATURES);
    let coordinator = study.serve();
    SITES.iter().for_each(|site| study.enrol(site));
    drop(coordinator);
    study.set("deadlines", "patience", "1s");
    let refusal = study.command("serve").is_refused();
    let status = study.status();
    let trouble = status["trouble"].as_str().unwrap();
    assert!(refusal.contains(trouble) && trouble.contains('3'), "{refusal}\n{status}");
    assert_eq!(status["finished"], false);
}
