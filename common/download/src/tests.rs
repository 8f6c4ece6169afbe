//! Against a scripted server on loopback.

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpListener};
use std::process::Command;
use std::thread;

use super::*;

#[test]
fn a_file_arrives_through_a_redirect_and_is_not_fetched_twice() {
    let (url, folder) = (format!("http://{}/moved", serve(2)), tempfile::tempdir().unwrap());
    let path = folder.path().join("new/file");
    let download = Download { url: &url, most_bytes: 3, sha256: Some(SHA256_OF_ABC) };
    let mut heard = Vec::new();
    let hash = download.fetch(None, PATIENCE, &path, &mut |done, total| heard.push((done, total)));
    assert_eq!(hash.unwrap(), SHA256_OF_ABC);
    assert_eq!(fs::read(&path).unwrap(), b"abc");
    assert_eq!((heard[0], heard[heard.len() - 1]), ((0, Some(3)), (3, Some(3))));
    assert_eq!(download.fetch(None, PATIENCE, &path, &mut |_, _| panic!("fetched again")).unwrap(), SHA256_OF_ABC);
}

#[test]
fn a_failure_names_its_cause_and_leaves_the_old_file_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    fs::write(&path, "old").unwrap();
    for (page, requests, most_bytes, sha256, words) in [
        ("missing", 1, 9, None, "status 404"),
        ("abc", 1, 2, None, "longer than the 2 bytes"),
        ("unmeasured", 1, 2, None, "longer than the 2 bytes"),
        ("abc", 1, 9, Some("00"), SHA256_OF_ABC),
        ("short", 1, 9, None, "ended before"),
        ("short-chunks", 1, 9, None, "ended before"),
        ("circle", 11, 9, None, "without end"),
        ("stalled", 1, 9, None, "too long"),
    ] {
        let url = format!("http://{}/{page}", serve(requests));
        let patience = if page == "stalled" { Duration::from_millis(200) } else { PATIENCE };
        let fault =
            Download { url: &url, most_bytes, sha256 }.fetch(None, patience, &path, &mut |_, _| {}).unwrap_err();
        assert!(fault.to_string().contains(words), "{page}: {fault}");
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}

#[test]
fn what_is_no_address_is_refused_and_a_password_is_not_repeated() {
    let folder = tempfile::tempdir().unwrap();
    let server = serve(1);
    for url in ["", "/data.zip", "httpé", &format!("ftp://{server}/abc"), &format!("http://{server}/a b")] {
        let download = Download { url, most_bytes: 1, sha256: None };
        let fault = download.fetch(None, PATIENCE, &folder.path().join("file"), &mut |_, _| {}).unwrap_err();
        assert!(matches!(fault, Fault::Address), "{url}: {fault}");
    }
    assert_eq!(Error::new("https://ada:secret@mirror/a@b", Fault::Silent).url, "https://mirror/a@b");
}

/// Runs itself again in a process with the variables set. The origin is a listener that never answers.
#[test]
fn the_environment_names_the_proxy_and_the_cache() {
    if let Ok(url) = env::var("CAPMATCH_TEST_URL") {
        let folder = tempfile::tempdir().unwrap();
        let download = Download { url: &url, most_bytes: 3, sha256: Some(SHA256_OF_ABC) };
        download.to_file(&folder.path().join("file"), |_, _| {}).unwrap();
        return assert_eq!(cache_folder().unwrap(), Path::new("/cache/capmatch"));
    }
    let origin = TcpListener::bind("127.0.0.1:0").unwrap();
    let output = Command::new(env::current_exe().unwrap())
        .arg("the_environment_names_the_proxy_and_the_cache")
        .env_clear()
        .env("XDG_CACHE_HOME", "/cache")
        .env("ALL_PROXY", format!("http://{}", serve(1)))
        .env("CAPMATCH_TEST_URL", format!("http://{}/abc", origin.local_addr().unwrap()))
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("ok. 1 passed"), "{output:?}");
}

/// Answers so many connections. Asked for a tunnel, it plays the far end too.
fn serve(connections: usize) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        for stream in listener.incoming().take(connections) {
            let stream = stream.unwrap();
            let mut lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let mut next_request = || lines.by_ref().take_while(|line| !line.is_empty()).collect::<String>();
            let mut request = next_request();
            if request.starts_with("CONNECT") {
                let _ = (&stream).write_all(b"HTTP/1.1 200 OK\r\n\r\n");
                request = next_request();
            }
            let (status, rest) = answer(request.split(' ').nth(1).and_then(|url| url.rsplit('/').next()).unwrap_or(""));
            let _ = (&stream).write_all(format!("HTTP/1.1 {status}\r\nConnection: close\r\n{rest}").as_bytes());
            if request.contains("/stalled") {
                next_request();
            }
        }
    });
    address
}

fn answer(page: &str) -> (&'static str, &'static str) {
    match page {
        "abc" => ("200 OK", "Content-Length: 3\r\n\r\nabc"),
        "unmeasured" => ("200 OK", "\r\nabc"),
        "short" | "stalled" => ("200 OK", "Content-Length: 4\r\n\r\nabc"),
        "short-chunks" => ("200 OK", "Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n"),
        "moved" => ("302 Found", "Location: /abc\r\nContent-Length: 0\r\n\r\n"),
        "circle" => ("302 Found", "Location: /circle\r\nContent-Length: 0\r\n\r\n"),
        _ => ("404 Not Found", "Content-Length: 0\r\n\r\n"),
    }
}

/// As `sha256sum` gives it.
const SHA256_OF_ABC: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
