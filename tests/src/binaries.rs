//! Finds the two binaries, built from the present sources.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

pub fn capmatch() -> Command {
    command("capmatch")
}

pub fn capmatch_client() -> Command {
    command("capmatch-client")
}

fn command(name: &str) -> Command {
    static FOLDER: LazyLock<PathBuf> =
        LazyLock::new(|| env::var_os("CAPMATCH_BINARIES").map_or_else(build, PathBuf::from));
    let mut command = Command::new(FOLDER.join(name).with_extension(env::consts::EXE_EXTENSION));
    for variable in ["HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"] {
        command.env_remove(variable).env_remove(variable.to_lowercase());
    }
    command.env_remove("OTEL_EXPORTER_OTLP_ENDPOINT");
    command
}

/// Cargo builds a package's binary for that package's own integration tests, so each has one called `command`.
/// Asking for those keeps the features of `cargo test --workspace`, after which there is nothing left to do.
fn build() -> PathBuf {
    let test = env::current_exe().expect("a test knows its own path");
    let folder = test.ancestors().nth(2).expect("tests run from TARGET/PROFILE/deps");
    let profile = folder.file_name().filter(|name| *name != "debug").unwrap_or("test".as_ref());
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(".."))
        .args(["test", "--workspace", "--no-run", "--test", "command", "--profile"])
        .arg(profile)
        .arg("--target-dir")
        .arg(folder.parent().expect("a profile's folder has a parent"));
    // Build scripts that watch what cargo told this test would otherwise run again.
    for (name, _) in env::vars_os() {
        if name.to_str().is_some_and(|name| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")) {
            cargo.env_remove(name);
        }
    }
    let output = cargo.output().expect("cargo runs");
    assert!(output.status.success(), "the binaries do not build:\n{}", String::from_utf8_lossy(&output.stderr));
    folder.to_owned()
}
