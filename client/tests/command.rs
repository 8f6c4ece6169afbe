//! This package's own integration test, which makes `cargo test` build the `capmatch-client` binary.

use std::process::Command;

#[test]
fn tells_its_version() {
    let output = Command::new(env!("CARGO_BIN_EXE_capmatch-client")).arg("--version").output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), concat!("capmatch-client ", env!("CARGO_PKG_VERSION")));
}
