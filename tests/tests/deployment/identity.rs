//! Invitations, strangers, renewal and revocation.

use std::fs;

use capmatch_client::membership::Membership;
use capmatch_link::client::{Dialler, Fault};
use capmatch_link::{Authority, Credentials, unix_now};
use capmatch_tests::{Finish, TestStudy, wait_for};

use crate::{FEATURES, SITES};

#[tokio::test]
async fn a_strangers_certificate_is_refused_on_both_transports() {
    let study = TestStudy::new(1, FEATURES);
    let _coordinator = study.serve();
    study.enrol("north");
    let north = Membership::load(&study.path("north")).unwrap();
    north.dialler().connect_by_tcp().await.unwrap().probe().await.unwrap();
    north.dialler().try_quic().await.unwrap();

    // The same name and key, so that nothing but the issuer is wrong.
    let key = north.credentials.key.public();
    let certificate = Authority::generate().unwrap().certify("north", key, unix_now() + 3600).unwrap();
    let stranger = Dialler::new(north.address, Credentials { certificate, ..north.credentials });
    assert!(matches!(stranger.connect_by_tcp().await, Err(Fault::Stranger { .. })));
    let over_quic = stranger.try_quic().await.unwrap_err().to_string();
    assert!(over_quic.contains("UnknownIssuer"), "{over_quic}");
}

#[test]
fn an_invitation_works_once_and_not_after_it_expires_or_is_withdrawn() {
    let study = TestStudy::new(1, FEATURES);
    let brief = study.command("invite").args(["late", "--expires", "1s"]).succeeds().stdout;
    let expired = unix_now() + 1;
    fs::write(study.path("late.invitation"), brief).unwrap();
    study.invite("withdrawn");
    study.command("revoke").arg("withdrawn").succeeds();

    let _coordinator = study.serve();
    study.enrol("north");
    let key = fs::read(study.path("north/site.key")).unwrap();
    fs::copy(study.path("north.invitation"), study.path("copy.invitation")).unwrap();
    wait_for("the expiry", || (unix_now() >= expired).then_some(()));
    for (site, cause) in
        [("copy", "already been used"), ("north", "already been used"), ("late", "expired"), ("withdrawn", "withdrawn")]
    {
        let refusal = study.client("join", site).is_refused();
        assert!(refusal.contains(cause), "{refusal}");
        assert_eq!(study.path(site).exists(), site == "north");
    }
    assert_eq!(fs::read(study.path("north/site.key")).unwrap(), key);
    assert_eq!(study.status()["clients"].as_array().unwrap().len(), 1);
}

#[test]
fn a_site_joins_mid_run_and_stays_out_once_revoked_until_it_has_a_new_key() {
    let study = TestStudy::new(TestStudy::ENDLESS, FEATURES);
    let (coordinator, _clients) = (study.serve(), study.start(SITES));
    study.wait_for_a_new_round();
    let norths_files = || ["north/site.key", "north/membership.toml"].map(|file| fs::read(study.path(file)).unwrap());
    let before = norths_files();
    let [mut east] = study.start(["east"]);
    coordinator.wait_for_log("contributors=4");
    assert_eq!(norths_files(), before);

    study.command("revoke").arg("east").succeeds();
    assert!(east.is_refused().contains("revoked"));
    study.wait_for_a_new_round();
    let status = study.site_status("east");
    assert!(status["revoked"] == true && status["connected"] == false, "{status}");

    drop(coordinator);
    let _coordinator = study.serve();
    assert!(study.run("east").is_refused().contains("revoked"));
    study.enrol("east");
    study.client("check", "east").succeeds();
    assert_ne!(study.site_status("east")["key"], status["key"]);
}

#[test]
fn a_certificate_renews_itself_mid_run_and_a_missed_renewal_is_announced() {
    let study = TestStudy::new(TestStudy::ENDLESS, FEATURES);
    study.set("network", "certificate_term", "12s");
    let _coordinator = study.serve();
    study.enrol("idle");
    let clients = SITES.map(|site| study.start([site]));
    let first = study.site_status("north")["certificate_expires"].clone();
    wait_for("a renewal", || (!study.audit("north", "renewed").is_empty()).then_some(()));
    study.wait_for_a_new_round();
    drop(clients);
    assert!(study.site_status("north")["certificate_expires"].as_str() > first.as_str());
    assert!(study.audit("north", "disconnected").is_empty() && study.audit("north", "declined").is_empty());
    let kept = Membership::load(&study.path("north")).unwrap().credentials.certificate.expires();
    assert!(Some(&*capmatch_link::date(kept)) > first.as_str());

    wait_for("the announcement", || (study.site_status("idle")["expires_soon"] == true).then_some(()));
    assert!(study.command("status").succeeds().stdout.contains("NOT RENEWED"));
}

#[test]
fn of_two_clients_with_one_key_the_older_is_told_and_stops() {
    let study = TestStudy::new(1, FEATURES);
    let coordinator = study.serve();
    study.enrol("north");
    fs::create_dir(study.path("twin")).unwrap();
    for file in ["site.key", "membership.toml", "policy.toml"] {
        fs::copy(study.path("north").join(file), study.path("twin").join(file)).unwrap();
    }
    fs::create_dir(study.path("twin-data")).unwrap();
    let mut north = study.run("north");
    coordinator.wait_for_log("site connected");
    assert!(study.run("north").is_refused().contains("already running"));
    let _twin = study.run("twin");
    assert!(north.is_refused().contains("another client has connected"));
}
