//! `capmatch data`, against a server on loopback.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;
use std::thread;

use capmatch_tests::{Finish, capmatch};

#[test]
fn a_set_is_fetched_once_checked_and_held_to_its_first_hash() {
    let cache = tempfile::tempdir().unwrap();
    let (cache, original, changed) = (cache.path(), actitracker(9.8), actitracker(9.9));
    let listed = || capmatch().args(["data", "list", "--json", "--cache"]).arg(cache).succeeds().json()[3].take();
    assert!(listed()["name"] == "actitracker" && listed()["path"].is_null());

    let printed = fetch("actitracker", cache, &original).succeeds();
    let path = printed.stdout.trim_end();
    assert!(printed.stderr.contains("Kwapisz") && printed.stderr.contains("readme.txt"), "{}", printed.stderr);
    assert_eq!(listed()["path"], path);
    assert_eq!(capmatch().args(["inspect", "--json", path]).succeeds().json()["classes"][0], "Sitting");

    fetch("actitracker", cache, &changed).succeeds();
    assert!(fs::read(path).unwrap() == original, "a whole copy is not fetched again");
    fs::write(path, &original[1..]).unwrap();
    let refusal = fetch("actitracker", cache, &changed).is_refused();
    assert!(refusal.contains("has been replaced") && refusal.contains("--sha256"), "{refusal}");
    fetch("actitracker", cache, &original).succeeds();
    assert!(fs::read(path).unwrap() == original, "a damaged copy is mended");

    let hash = refusal.split("SHA-256 is ").nth(1).unwrap()[..64].to_uppercase();
    fetch("actitracker", cache, &changed).args(["--sha256", &hash]).succeeds();
    fetch("actitracker", cache, &original).succeeds();
    assert!(fs::read(path).unwrap() == changed, "a stated hash replaces the recorded one");
}

#[test]
fn what_is_not_the_set_never_enters_the_cache() {
    let (cache, archive) = (tempfile::tempdir().unwrap(), actitracker(9.8));
    for (name, body, options, cause) in [
        ("uci-har", &b"<html>Sign in to this network</html>"[..], "", "cannot be read as uci-har"),
        ("actitracker", &archive[..archive.len() / 2], "", "cut short"),
        ("actitracker", &archive, &*format!("--sha256={}", "0".repeat(64)), "was expected"),
        ("actitracker", &archive, "--sha256=abc", "64 hexadecimal"),
        ("pamap", &archive, "", "pamap2"),
    ] {
        let refusal = fetch(name, cache.path(), body).args(options.split_whitespace()).is_refused();
        assert!(refusal.contains(cause), "{refusal}");
    }
    let list = capmatch().args(["data", "list", "--cache"]).arg(cache.path()).succeeds().stdout;
    assert!(list.contains("commercial") && !list.contains("In the cache"), "{list}");
}

/// The mirror answers one request with `body`.
fn fetch(name: &str, cache: &Path, body: &[u8]) -> Command {
    let (listener, body) = (TcpListener::bind("127.0.0.1:0").unwrap(), body.to_vec());
    let url = format!("http://{}/set", listener.local_addr().unwrap());
    thread::spawn(move || {
        let mut stream = listener.accept().unwrap().0;
        BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
        let head = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", body.len());
        stream.write_all(&[head.as_bytes(), &body].concat()).unwrap();
    });
    let mut command = capmatch();
    command.env("NO_PROXY", "127.0.0.1").args(["data", "fetch", name, "--url", &url, "--cache"]).arg(cache);
    command
}

/// Packed as its authors pack it.
fn actitracker(gravity: f32) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let rows: String = (0..200_u64).map(|row| format!("7,Sitting,{},0,0,{gravity};\n", row * 50_000_000)).collect();
    fs::create_dir(folder.path().join("WISDM_ar_v1.1")).unwrap();
    fs::write(folder.path().join("WISDM_ar_v1.1/WISDM_ar_v1.1_raw.txt"), rows).unwrap();
    Command::new("tar").current_dir(&folder).args(["-czf", "set.tgz", "WISDM_ar_v1.1"]).succeeds();
    fs::read(folder.path().join("set.tgz")).unwrap()
}
