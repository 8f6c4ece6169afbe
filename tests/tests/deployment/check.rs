//! What `client check` says of each fault.

use std::fs;
use std::process::Command;
use std::sync::Arc;

use capmatch_client::membership::Membership;
use capmatch_link::server::{Denial, Registrar, Roster, Server, Sockets};
use capmatch_link::{Authority, Certificate, Credentials, Key, PublicKey, unix_now};
use capmatch_proto::v1::ProbeResponse;
use capmatch_proto::{NEWEST_PROTOCOL, OLDEST_PROTOCOL};
use capmatch_tests::{Finish, TestStudy, in_namespaces_of_its_own, once_free, wait_for};
use rcgen::{CertificateParams, Issuer, KeyPair, date_time_ymd};
use serde_json::Value;
use tokio::runtime::Runtime;

use crate::FEATURES;

/// The verdict and detail of one of `client check`'s findings.
pub fn finding(check: &mut Command, name: &str) -> (String, String) {
    let (status, printed) = check.arg("--json").finish();
    let checks: Vec<Value> = serde_json::from_value(printed.json()["checks"].take()).unwrap();
    assert_eq!(status.success(), checks.iter().all(|check| check["verdict"] != "failed"));
    let check = checks.iter().rfind(|check| check["name"] == name).unwrap_or_else(|| panic!("{checks:?}"));
    (check["verdict"].as_str().unwrap().into(), check["detail"].as_str().unwrap().into())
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

#[test]
fn check_names_a_name_that_does_not_resolve() {
    if !in_namespaces_of_its_own() {
        return;
    }
    let study = with_one_site();
    let membership = study.path("north/membership.toml");
    fs::write(&membership, fs::read_to_string(&membership).unwrap().replace("127.0.0.1", "study.invalid")).unwrap();
    let (verdict, detail) = finding(&mut study.client("check", "north"), "name");
    assert!(verdict == "failed" && detail.contains("study.invalid does not resolve"), "{detail}");
}

#[test]
fn check_names_a_wrong_clock_and_another_version() {
    let study = with_one_site();
    let usual = Authority::load(&study.path("state")).unwrap().coordinator(vec!["127.0.0.1".into()]).unwrap();
    let check = |credentials: &Credentials, probe: &ProbeResponse, name| {
        let _coordinator = stand_in(&study, credentials, probe.clone());
        finding(&mut study.client("check", "north"), name)
    };
    let ahead = ProbeResponse {
        unix_seconds: unix_now() + 3600,
        oldest_protocol: OLDEST_PROTOCOL,
        newest_protocol: NEWEST_PROTOCOL + 1,
        release: "9.9.9".into(),
        ..ProbeResponse::default()
    };
    assert_eq!(check(&usual, &ahead, "clock").0, "warning");
    assert_eq!(check(&usual, &ahead, "version").0, "ok");

    let (verdict, detail) = check(&from_the_future(&study, &usual), &ahead, "clock");
    assert!(verdict == "failed" && detail.contains("clock is wrong"), "{detail}");

    let (verdict, detail) = check(&usual, &ProbeResponse { oldest_protocol: NEWEST_PROTOCOL + 1, ..ahead }, "version");
    assert!(verdict == "failed" && detail.contains("9.9.9") && detail.contains(env!("CARGO_PKG_VERSION")), "{detail}");
}

/// Its coordinator has stopped.
fn with_one_site() -> TestStudy {
    let study = TestStudy::new(1, FEATURES);
    let _coordinator = study.serve();
    study.enrol("north");
    study
}

/// A coordinator of another time or release, which only answers probes.
fn stand_in(study: &TestStudy, credentials: &Credentials, probe: ProbeResponse) -> (Server, Runtime) {
    let (runtime, roster) = (Runtime::new().unwrap(), Roster::default());
    roster.replace([(Membership::load(&study.path("north")).unwrap().credentials.key.public(), "north".into())]);
    let sockets = once_free(|| Sockets::bind(study.port.address).map_err(std::io::Error::other));
    let start = async { Server::start(sockets, credentials, roster, Arc::new(Probed(probe))) };
    (runtime.block_on(start).unwrap().0, runtime)
}

/// The coordinator's credentials as a site sees them whose clock is years behind.
fn from_the_future(study: &TestStudy, usual: &Credentials) -> Credentials {
    let pair = |file| KeyPair::from_pem(&fs::read_to_string(study.path(file)).unwrap()).unwrap();
    let key = Key::generate();
    key.save(&study.path("future.key")).unwrap();
    let issuer = Issuer::from_ca_cert_pem(&String::from(usual.authority.clone()), pair("state/authority.key")).unwrap();
    let mut parameters = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    parameters.not_before = date_time_ymd(2200, 1, 1);
    let certificate = parameters.signed_by(&pair("future.key"), &issuer).unwrap().pem().try_into().unwrap();
    Credentials { certificate, key, ..usual.clone() }
}

struct Probed(ProbeResponse);

impl Registrar for Probed {
    fn join(&self, _: PublicKey, _: PublicKey) -> Result<Certificate, Denial> {
        unreachable!("a check joins nothing")
    }

    fn renew(&self, _: &str, _: PublicKey) -> Result<Certificate, Denial> {
        unreachable!("a check renews nothing")
    }

    fn probe(&self) -> ProbeResponse {
        self.0.clone()
    }
}
