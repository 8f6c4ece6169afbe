//! Firewalls, proxies and broken connections.

use std::net::TcpStream;

use capmatch_tests::{Finish, Port, Running, TestStudy, wait_for};
use serde_json::Value;

use crate::check::finding;
use crate::relay::Relay;
use crate::{FEATURES, SITES};

/// Sites dial the returned port, at which nothing answers until a relay does.
fn behind_a_firewall(rounds: u32, options: &[&str]) -> (TestStudy, Port) {
    let (study, front) = (TestStudy::new(rounds, options), Port::reserve());
    study.set("network", "public_port", i64::from(front.address.port()));
    (study, front)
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
