//! The dashboard and `/metrics` of a running coordinator.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use capmatch_tests::{Finish, Port, Running, TestStudy, once_free, wait_for};

fn serve(study: &TestStudy, options: &[&str]) -> (Running, String) {
    let coordinator = Running::start(study.command("serve").arg("--threads=1").args(options));
    coordinator.wait_for_log("listening");
    let log = coordinator.log();
    let address = log.split("http://").nth(1).and_then(|rest| rest.split('/').next()).unwrap();
    (coordinator, address.into())
}

fn connect(address: &str) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    stream
}

/// All that comes back before the connection ends, however it ends.
fn ask(address: &str, request: &str, headers: &str) -> String {
    let (mut stream, mut answer) = (connect(address), String::new());
    let _ = stream.write_all(format!("{request} HTTP/1.1\r\n{headers}\r\n\r\n").as_bytes());
    let _ = stream.read_to_string(&mut answer);
    answer
}

fn get(address: &str, path: &str) -> String {
    ask(address, &format!("GET {path}"), &format!("Host: {address}"))
}

#[test]
fn the_dashboard_and_metrics_follow_a_study_and_names_stay_text() {
    let study = TestStudy::new(TestStudy::ENDLESS, &["--exchange=features", "--test-wearers=bo"]);
    let (_coordinator, address) = serve(&study, &["--dashboard=127.0.0.1:0"]);
    let mut idle: Vec<TcpStream> = (0..40).map(|_| connect(&address)).collect();
    let clients = study.start(["north", "south", "<img src=x>"]);
    let page = wait_for("a round", || Some(get(&address, "/")).filter(|page| page.contains("accepted")));
    assert!(page.contains("img src=x") && !page.contains("<img") && page.contains("walking"), "{page}");
    assert!(idle.iter_mut().take(8).all(|stream| matches!(stream.read(&mut [0]), Ok(0))), "excess is dropped");

    drop(clients);
    let offline = "capmatch_sites{state=\"offline\"} 3\n";
    let metrics = wait_for(offline, || Some(get(&address, "/metrics")).filter(|metrics| metrics.contains(offline)));
    for present in
        ["capmatch_macro_f1_percent ", "capmatch_traffic_bytes_total{direction=\"up\"} ", "capmatch_secure_sum 1"]
    {
        assert!(metrics.contains(present), "{metrics}");
    }
    assert!(!metrics.contains("north") && !metrics.contains("capmatch_epsilon"), "{metrics}");
}

#[test]
fn the_listener_refuses_what_it_does_not_serve() {
    let study = TestStudy::new(1, &[]);
    let (_coordinator, address) = serve(&study, &["--dashboard=127.0.0.1:0"]);
    let status = |request, headers: &str| ask(&address, request, headers).get(9..12).unwrap_or("cut").to_owned();
    assert_eq!(status("GET /", "Host: localhost:8080"), "200");
    assert_eq!(status("GET /", "Host: [::1]"), "200");
    assert_eq!(status("GET /", "Host: localhost.example.org"), "403");
    assert_eq!(status("GET /../study.toml", "Host: localhost"), "404");
    assert_eq!(status("POST /", "Host: localhost"), "405");
    let huge = status("GET /", &format!("Host: localhost\r\nCookie: {}", "x".repeat(100_000)));
    assert!(["431", "cut"].contains(&huge.as_str()), "{huge}");
}

#[test]
fn the_listener_drops_a_caller_who_never_finishes_asking() {
    let study = TestStudy::new(1, &[]);
    let (_coordinator, address) = serve(&study, &["--dashboard=127.0.0.1:0"]);
    let mut idle = connect(&address);
    idle.write_all(b"GET / HTTP/1.1\r\n").unwrap();
    assert_eq!(idle.read(&mut [0]).unwrap(), 0);
}

#[test]
fn beyond_loopback_a_password_is_needed_and_checked() {
    let study = TestStudy::new(1, &[]);
    assert!(study.command("serve").arg("--dashboard=0.0.0.0:0").is_refused().contains("--dashboard-password-file"));
    let options = ["--dashboard=127.0.0.1:0", "--dashboard-password-file=password"];
    fs::write(study.path("password"), "short\n").unwrap();
    assert!(study.command("serve").args(options).is_refused().contains("16 characters"));

    fs::write(study.path("password"), "correct:horse battery\r\n").unwrap();
    let (_coordinator, address) = serve(&study, &options);
    let with = |encoded| ask(&address, "GET /metrics", &format!("Host: study\r\nAuthorization: Basic {encoded}"));
    assert!(with("YTpjb3JyZWN0OmhvcnNlIGJhdHRlcnk=").contains("capmatch_rounds_planned 1\n"));
    for refused in [with("YTpjb3JyZWN0"), with("not base64"), get(&address, "/"), get(&address, "/metrics")] {
        assert!(refused.starts_with("HTTP/1.1 401"), "{refused}");
    }
    assert!(get(&address, "/healthz").ends_with("ok\n"));
}

#[test]
fn a_chosen_port_that_is_taken_is_named() {
    let (study, port) = (TestStudy::new(1, &[]), Port::reserve());
    let _taken = once_free(|| std::net::TcpListener::bind(port.address));
    let refusal = study.command("serve").arg(format!("--dashboard={}", port.address)).is_refused();
    assert!(refusal.contains(&port.address.to_string()), "{refusal}");
}
