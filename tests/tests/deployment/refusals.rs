//! Mistakes get a message that names the cause, and change nothing.

use std::fs;
use std::net::{TcpListener, UdpSocket};
use std::process::Command;

use capmatch_tests::{Finish, TestStudy, capmatch, once_free};

use crate::check::finding;
use crate::{FEATURES, SITES};

#[track_caller]
fn assert_refused(command: &mut Command, cause: &str) {
    let refusal = command.is_refused();
    assert!(refusal.contains(cause), "{refusal}");
}

#[test]
fn init_leaves_nothing_behind_when_it_refuses() {
    let study = TestStudy::new(1, &[]);
    let mistakes = [
        ("--data missing --host localhost", "missing"),
        ("--data labelled --host https://localhost", "not a host name"),
        ("--data labelled --host localhost --rounds 0", "rounds"),
        ("--data labelled --host localhost --min-clients 1", "min_clients"),
        ("--data labelled --host localhost --epsilon 0", "epsilon"),
        ("--data labelled --host localhost --test-wearers zed", "zed"),
        ("--data labelled --host localhost --test-wearers ada --labelled-wearers ada,bo", "both labelled and tested"),
        ("--data labelled --host localhost --test-wearers ada,bo", "two"),
    ];
    for (options, cause) in mistakes {
        let mut init = capmatch();
        assert_refused(
            init.current_dir(study.path("")).args(["init", "new", "--listen=127.0.0.1:0"]).args(options.split(' ')),
            cause,
        );
        assert!(!study.path("new").exists());
    }
    let key = fs::read(study.path("state/authority.key")).unwrap();
    assert_refused(study.command("init").args(["--data=labelled", "--host=localhost"]), "never overwritten");
    assert_eq!(fs::read(study.path("state/authority.key")).unwrap(), key);
}

#[test]
fn a_port_in_use_is_named_and_status_shows_why_the_coordinator_stopped() {
    let study = TestStudy::new(1, FEATURES);
    let address = study.port.address;
    let tcp = once_free(|| TcpListener::bind(address));
    assert_refused(&mut study.command("serve"), &format!("{address}: the TCP port is already in use"));
    drop(tcp);
    let _udp = once_free(|| UdpSocket::bind(address));
    assert_refused(&mut study.command("serve"), &format!("{address}: the UDP port is already in use"));
    let status = study.status();
    assert!(status["phase"] == "stopped" && status["trouble"].as_str().unwrap().contains("in use"), "{status}");
}

#[test]
fn listening_on_an_address_of_another_machine_is_explained() {
    let study = TestStudy::new(1, FEATURES);
    // Reserved for documentation, and only ever bound, so nothing is sent.
    study.set("network", "listen", "192.0.2.1:7443");
    assert_refused(&mut study.command("serve"), "listen on 0.0.0.0:7443");
}

#[test]
fn a_second_coordinator_is_refused_and_disturbs_nothing() {
    let study = TestStudy::new(1, FEATURES);
    let _first = study.serve();
    assert_refused(&mut study.command("serve"), "already running");
    let status = study.status();
    assert!(status["running"] == true && status["trouble"].is_null(), "{status}");
}

#[test]
fn a_mistyped_setting_and_a_newer_format_are_refused_by_name() {
    let study = TestStudy::new(1, FEATURES);
    let path = study.path("state/study.toml");
    let settings = fs::read_to_string(&path).unwrap();
    let mistakes = [
        ("min_clients", "min_client", "min_client`"),
        ("rounds", "ronds", "ronds"),
        ("\"100ms\"", "\"soon\"", "soon"),
        ("format = 1", "format = 2\nnovel = true", "format 2"),
    ];
    for (right, wrong, cause) in mistakes {
        fs::write(&path, settings.replace(right, wrong)).unwrap();
        assert_refused(&mut study.command("serve"), cause);
    }
    fs::write(&path, format!("\u{feff}{}", settings.replace('\n', "\r\n"))).unwrap();
    assert_eq!(study.round(), 0);
}

#[test]
fn commands_say_what_is_missing() {
    let study = TestStudy::new(1, FEATURES);
    assert_refused(capmatch().arg("status").arg(study.path("labelled")), "capmatch init");
    assert_refused(study.command("revoke").arg("nobody"), "nobody");
    assert_refused(study.command("invite").arg("two\nlines"), "control characters");
    assert_refused(study.command("export").args(["--out", "model.safetensors"]), "no model yet");
    assert_refused(study.command("export").args(["--out", "state/study.db"]), "part of the study");
    assert_refused(study.command("backup").args(["--out", "state"]), "never overwritten");
    assert!(!study.path("model.safetensors").exists());

    assert_refused(&mut study.client("run", "north"), "north-data");
    fs::create_dir(study.path("north-data")).unwrap();
    assert_refused(&mut study.client("run", "north"), "has not joined");
    study.invite("north");
    let invitation = fs::read(study.path("north.invitation")).unwrap();
    fs::write(study.path("north.invitation"), &invitation[..200]).unwrap();
    assert_refused(&mut study.client("join", "north"), "cut or altered");
    assert!(!study.path("north").exists());
}

#[test]
fn a_budget_is_refused_after_a_round_without_noise() {
    let study = TestStudy::new(1, FEATURES);
    let mut coordinator = study.serve();
    let _sites = study.start(SITES);
    coordinator.succeeds();
    study.set("privacy", "epsilon", 8.0);
    study.set("recipe", "rounds", 2);
    assert_refused(&mut study.command("serve"), "round 1 was run without a privacy budget");
    assert!(study.status()["epsilon"].is_null());
}

#[test]
fn a_site_whose_files_are_lost_or_newer_is_stopped_and_can_be_revoked_whatever_the_settings() {
    let study = TestStudy::new(1, FEATURES);
    let coordinator = study.serve();
    study.enrol("north");
    fs::write(study.path("north/ledger.json"), r#"{"format": 2}"#).unwrap();
    assert!(finding(&mut study.client("check", "north"), "policy").1.contains("ledger.json has format 2"));
    fs::remove_file(study.path("north/ledger.json")).unwrap();

    fs::rename(study.path("north/policy.toml"), study.path("north/policy.toml.txt")).unwrap();
    assert_refused(&mut study.client("run", "north"), "policy.toml is missing");
    fs::write(study.path("north/policy.toml"), "").unwrap();

    study.invite("north");
    fs::write(study.path("north/membership.toml"), "format = 2").unwrap();
    assert_refused(&mut study.client("join", "north"), "format 2");
    assert_eq!(fs::read_to_string(study.path("north/membership.toml")).unwrap(), "format = 2");

    drop(coordinator);
    study.set("deadlines", "gather", 10);
    assert_refused(&mut study.command("status"), r#"such as "30s""#);
    study.command("revoke").arg("north").succeeds();
    study.set("deadlines", "gather", "10s");
    assert_eq!(study.site_status("north")["revoked"], true);
}

#[test]
#[cfg(target_os = "linux")]
fn the_log_on_a_terminal_has_colour_unless_no_color_is_set() {
    for (no_color, has_colour) in [("", true), ("1", false)] {
        let study = TestStudy::new(1, FEATURES);
        let mut terminal = Command::new("script");
        terminal.current_dir(study.path("")).env("CAPMATCH", capmatch().get_program()).env("NO_COLOR", no_color);
        // Without its recordings, the coordinator logs that it listens and then stops.
        fs::remove_dir_all(study.path("labelled")).unwrap();
        let log = terminal.args(["-qc", r#""$CAPMATCH" serve state"#, "typescript"]).finish().1.stdout;
        assert!(log.contains("listening") && log.contains('\x1b') == has_colour, "{log}");
    }
}
