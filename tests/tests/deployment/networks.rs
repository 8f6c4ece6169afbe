//! Firewalls, proxies and broken connections, and what `client check` says of them.

use std::fs;
use std::net::TcpStream;
use std::process::Command;

use capmatch_tests::{Finish, Port, Running, TestStudy, wait_for};
use serde_json::Value;

use crate::relay::Relay;
use crate::{FEATURES, SITES};

/// Sites dial the returned port, at which nothing answers until a relay does.
fn behind_a_firewall(rounds: u32, options: &[&str]) -> (TestStudy, Port) {
    let (study, front) = (TestStudy::new(rounds, options), Port::reserve());
    study.set("network", "public_port", i64::from(front.address.port()));
    (study, front)
}

/// The verdict and detail of one of `client check`'s findings.
fn finding(check: &mut Command, name: &str) -> (String, String) {
    let (status, printed) = check.arg("--json").finish();
    let checks: Vec<Value> = serde_json::from_value(printed.json()["checks"].take()).unwrap();
    assert_eq!(status.success(), checks.iter().all(|check| check["verdict"] != "failed"));
    let check = checks.iter().rfind(|check| check["name"] == name).unwrap_or_else(|| panic!("{checks:?}"));
    (check["verdict"].as_str().unwrap().into(), check["detail"].as_str().unwrap().into())
}

#[test]
fn with_udp_blocked_a_round_completes_over_grpc_and_quic_returns_when_it_opens() {
    let (study, front) = behind_a_firewall(1, FEATURES);
    let _tcp = Relay::tcp(&front, &study.port);
    let coordinator = study.serve();
    let [north, south] = study.start(["north", "south"]);
    assert_eq!(finding(&mut study.client("check", "north"), "udp").0, "warning");
    study.enrol("absent");
    for mut client in [north, south].into_iter().chain(study.start(["west"])) {
        client.succeeds();
    }
    assert_eq!(study.site_status("north")["transport"], "grpc");

    drop(coordinator);
    study.set("recipe", "rounds", 2);
    let (mut coordinator, north) = (study.serve(), study.run("north"));
    north.wait_for_log("QUIC is unavailable");
    let _udp = Relay::udp(&front, &study.port);
    north.wait_for_log("QUIC works again");
    study.command("revoke").arg("absent").succeeds();
    let _others = ["south", "west"].map(|site| study.run(site));
    coordinator.succeeds();
    let transports: Vec<Value> =
        study.audit("north", "uploaded").iter().map(|entry| entry["transport"].clone()).collect();
    assert_eq!(transports, ["grpc", "quic"]);
}

#[test]
fn after_both_transports_were_blocked_either_one_is_enough() {
    for open in [Relay::tcp, Relay::udp] {
        let (study, front) = behind_a_firewall(1, FEATURES);
        let (mut coordinator, both) = (study.serve(), [Relay::tcp, Relay::udp].map(|open| open(&front, &study.port)));
        let [north, south] = study.start(["north", "south"]);
        study.enrol("west");
        north.wait_for_log("connected");
        drop(both);
        let west = study.run("west");
        [&north, &south, &west].iter().for_each(|client| client.wait_for_log("cannot reach"));
        let _one = open(&front, &study.port);
        coordinator.succeeds();
        assert_eq!(study.round(), 1);
    }
}

#[test]
fn sites_behind_one_proxy_count_as_three_and_deliver_once_after_losing_it() {
    let (study, front) = (TestStudy::new(1, &[]), Port::reserve());
    study.set("deadlines", "reconnect", "5m");
    let (mut coordinator, proxy) = (study.serve(), Relay::choked_proxy(&front, &study.port));
    let clients = SITES.map(|site| {
        study.enrol(site);
        Running::start(study.client("run", site).env("HTTPS_PROXY", Relay::proxy_url(&front)))
    });
    wait_for("an upload", || study.audit("north", "contributed").pop());
    drop(proxy);
    let _proxy = Relay::proxy(&front, &study.port);
    assert!(coordinator.succeeds().stderr.contains("contributors=3"));
    assert!(study.audit("north", "connected").len() > 1);
    assert_eq!(study.audit("north", "contributed").len(), 1);

    let route = study.audit("north", "connected")[0]["transport"].to_string();
    assert!(route.contains(&front.address.to_string()), "{route}");
    assert!(!route.contains("secret") && !clients[0].log().contains("secret"));
}

#[test]
fn a_round_finishes_while_silent_callers_crowd_the_port() {
    let study = TestStudy::new(1, FEATURES);
    let mut coordinator = study.serve();
    let _crowd: Vec<_> = (0..300).map(|_| TcpStream::connect(study.port.address).unwrap()).collect();
    let _clients = study.start(SITES);
    coordinator.succeeds();
    assert_eq!(study.round(), 1);
}

#[test]
fn check_names_what_is_wrong() {
    let study = TestStudy::new(1, FEATURES);
    let coordinator = study.serve();
    study.enrol("north");
    let check = |name| finding(&mut study.client("check", "north"), name);
    let fails = |name, cause| {
        let (verdict, detail) = check(name);
        assert!(verdict == "failed" && detail.contains(cause), "{name}: {verdict}, {detail}");
    };
    wait_for("the window format", || (check("data").0 == "ok").then_some(()));
    let all = study.client("check", "north").succeeds().stdout;
    let findings: Vec<String> =
        all.lines().map(|line| line.split_whitespace().take(2).collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(
        findings,
        ["name", "port", "udp", "certificate", "clock", "version", "data", "policy"].map(|name| format!("ok {name}"))
    );
    assert_eq!(study.site_status("north")["connected"], false);

    let (policy, membership) = (study.path("north/policy.toml"), study.path("north/membership.toml"));
    fs::write(&policy, "format = 1\nmin_windows = 5000\n").unwrap();
    fails("policy", "min_windows");
    fs::write(&policy, "format = 1\nmin_window = 5\n").unwrap();
    fails("policy", "min_window");
    fs::remove_dir_all(study.path("north-data")).unwrap();
    fails("data", "north-data");
    let joined = fs::read_to_string(&membership).unwrap();
    fs::write(&membership, joined.replace("\"127.0.0.1\"", "\"localhost\"")).unwrap();
    fails("name", "does not bear the name localhost");
    fs::write(&membership, joined).unwrap();
    study.command("revoke").arg("north").succeeds();
    wait_for("the revocation", || (check("certificate").0 == "failed").then_some(()));
    fails("certificate", "revoked");
    drop(coordinator);
    fails("port", &study.port.address.port().to_string());
}
