//! `capmatch demo`: real processes, and none left behind.

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use capmatch_tests::{Finish, Port, capmatch, once_free};

/// A run of a few steps with four clients. Its scratch folder, if any, is made in `folder/scratch`.
fn quick(verb: &str, folder: &Path, out: &str, options: &[&str]) -> Command {
    fs::create_dir_all(folder.join("scratch")).unwrap();
    let mut command = capmatch();
    command.current_dir(folder).env("TMPDIR", folder.join("scratch")).args([verb, "--json", "--out", out]);
    command.args([
        "--data",
        "synthetic:8",
        "--partition",
        "sites:4",
        "--set",
        "warm_steps=10",
        "--set",
        "teacher_steps=2",
    ]);
    command.args(options);
    command
}

fn scratch_is_empty(folder: &Path) -> bool {
    fs::read_dir(folder.join("scratch")).unwrap().next().is_none()
}

#[test]
fn demo_and_simulate_give_one_model_bit_for_bit() {
    for exchange in [&["--set=local_steps=2"][..], &["--exchange=features", "--no-secure-sum"]] {
        let folder = tempfile::tempdir().unwrap();
        let run = |verb, threads| {
            let result = quick(verb, folder.path(), verb, exchange).args(["--rounds=2", threads]).succeeds().json();
            (result, fs::read(folder.path().join(verb).join("model.safetensors")).unwrap())
        };
        let ((demo, model), (simulation, simulated_model)) =
            (run("demo", "--threads=2"), run("simulate", "--threads=1"));
        assert!(model == simulated_model, "{exchange:?}");
        assert_eq!(demo["macro_f1"], simulation["macro_f1"]);
        assert_eq!(demo["traffic"]["transport"], "quic");
        assert!(demo["traffic"]["up_bytes_per_client_round"].as_u64().unwrap() > 0);
        assert!(scratch_is_empty(folder.path()));
    }
}

#[test]
fn a_port_in_use_is_named_and_nothing_is_written() {
    let (folder, port) = (tempfile::tempdir().unwrap(), Port::reserve());
    let _holder = once_free(|| TcpListener::bind(port.address));
    let refusal = quick("demo", folder.path(), "out", &["--port", &port.address.port().to_string()]).is_refused();
    assert!(refusal.contains(&format!("{}: the TCP port is already in use", port.address)), "{refusal}");
    assert!(!folder.path().join("out").exists() && scratch_is_empty(folder.path()));
}

#[cfg(target_os = "linux")]
mod processes {
    use capmatch_tests::{Running, signal, wait_for};

    use super::*;

    /// Returns once its clients have all accepted the first round.
    fn start(folder: &Path, options: &[&str]) -> (Running, Vec<u32>) {
        let demo = Running::start(&mut quick("demo", folder, "out", options));
        wait_for("the first round", || {
            let scratch = fs::read_dir(folder.join("scratch")).ok()?.next()?.ok()?.path();
            let log = |client: u32| fs::read_to_string(scratch.join(format!("{client}/state/audit.jsonl")));
            (0..4).all(|client| log(client).is_ok_and(|log| log.contains("accepted"))).then_some(())
        });
        let clients = clients_of(folder);
        assert_eq!(clients.len(), 4);
        (demo, clients)
    }

    /// The living processes whose arguments name this test's own scratch folder.
    fn clients_of(folder: &Path) -> Vec<u32> {
        let scratch = folder.join("scratch").display().to_string();
        let is_ours =
            |id: &u32| fs::read_to_string(format!("/proc/{id}/cmdline")).is_ok_and(|line| line.contains(&scratch));
        let ids = fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        ids.filter(is_ours).collect()
    }

    #[test]
    fn nothing_outlives_an_interrupted_or_killed_demo() {
        for name in ["INT", "KILL"] {
            let folder = tempfile::tempdir().unwrap();
            let (mut demo, _) = start(folder.path(), &["--rounds=1000", "--exchange=features"]);
            signal(demo.id(), name);
            assert!(!demo.finish().0.success());
            let is_clean = || clients_of(folder.path()).is_empty() && scratch_is_empty(folder.path());
            match name {
                "INT" => assert!(is_clean()),
                _ => wait_for("the clients to end", || is_clean().then_some(())),
            }
            assert!(!folder.path().join("out").exists());
        }
    }

    #[test]
    fn the_run_finishes_without_a_client_that_is_killed_mid_round() {
        let folder = tempfile::tempdir().unwrap();
        let (mut demo, clients) = start(folder.path(), &["--rounds=3", "--set=local_steps=4"]);
        signal(clients[0], "KILL");
        let printed = demo.succeeds();
        assert_eq!(printed.json()["rounds"], 3);
        assert!(printed.stderr.contains("stopped") && printed.stderr.contains("clients 3"), "{}", printed.stderr);
    }

    #[test]
    fn the_run_is_given_up_when_too_few_clients_are_left() {
        let folder = tempfile::tempdir().unwrap();
        let (mut demo, clients) = start(folder.path(), &["--rounds=1000", "--exchange=features"]);
        clients[..2].iter().for_each(|&client| signal(client, "KILL"));
        assert!(demo.is_refused().contains("a round needs 3 clients"));
        assert!(clients_of(folder.path()).is_empty() && !folder.path().join("out").exists());
    }
}
