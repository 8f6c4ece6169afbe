//! A command in the background.

use std::fs::{self, File};
use std::process::{Child, Command, ExitStatus};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;

use crate::{Finish, Printed};

/// Killed with SIGKILL when it is dropped.
pub struct Running {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        let writer = |file: &NamedTempFile| File::options().append(true).open(file).unwrap();
        let child = command.stdout(writer(&stdout)).stderr(writer(&stderr)).spawn().expect("the command starts");
        Self { child, stdout, stderr }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Standard error so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into_owned()
    }

    /// A figure in KiB from Linux's account of the process, such as `VmRSS`, in megabytes. None once it has ended.
    pub fn megabytes(&self, field: &str) -> Option<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).ok()?;
        let line = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))?;
        Some(line.split_whitespace().next()?.parse::<f64>().ok()? * 1024.0 / 1e6)
    }

    /// With SIGKILL. Its log can still be read.
    pub fn kill(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }

    pub fn has_exited(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    #[track_caller]
    pub fn wait_for_log(&self, words: &str) {
        wait_for(words, || self.log().contains(words).then_some(()));
    }
}

impl Finish for Running {
    fn finish(&mut self) -> (ExitStatus, Printed) {
        let status = wait_for("the command to end", || self.child.try_wait().unwrap());
        (status, Printed { stdout: fs::read_to_string(&self.stdout).unwrap(), stderr: self.log() })
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            eprintln!("--- process {}:\n{}", self.id(), lines[lines.len().saturating_sub(25)..].join("\n"));
        }
    }
}

/// Sends a signal, such as `STOP`, to a process that the test started.
pub fn signal(process: u32, name: &str) {
    Command::new("sh").args(["-c", r#"kill -s "$0" "$1""#, name, &process.to_string()]).succeeds();
}

/// Asks until there is an answer. The limit is only there to end a test that has failed.
#[track_caller]
pub fn wait_for<T>(what: &str, mut answer: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        match answer() {
            Some(value) => return value,
            None => assert!(started.elapsed() < Duration::from_secs(150), "gave up waiting for {what}"),
        }
        thread::sleep((started.elapsed() / 8).clamp(Duration::from_millis(20), Duration::from_millis(200)));
    }
}
