//! Lets a test mount disks that nobody else sees, in a network that is loopback alone.

use std::path::Path;
use std::process::Command;
use std::{env, thread};

use crate::{Finish, capmatch};

/// Runs the calling test again inside new namespaces, and is true only there.
///
/// Where the system allows none, it says so, and the test does nothing.
pub fn in_namespaces_of_its_own() -> bool {
    const INSIDE: &str = "CAPMATCH_TEST_IS_ISOLATED";
    if env::var_os(INSIDE).is_some() {
        return true;
    }
    let isolated = || {
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount", "--net", "sh", "-c", r#"ip link set lo up && exec "$0" "$@""#]);
        command
    };
    let test = thread::current().name().expect("a test's thread bears its name").to_owned();
    if !isolated().arg("true").output().is_ok_and(|output| output.status.success()) {
        eprintln!("{test} is skipped: it needs `unshare`, `ip` and user namespaces");
        return false;
    }
    let (status, printed) = isolated()
        .arg(env::current_exe().unwrap())
        .args(["--exact", &test, "--nocapture"])
        .env(INSIDE, "1")
        .env("CAPMATCH_BINARIES", Path::new(capmatch().get_program()).parent().unwrap())
        .finish();
    assert!(status.success() && printed.stdout.contains("1 passed"), "{}\n{}", printed.stdout, printed.stderr);
    false
}
