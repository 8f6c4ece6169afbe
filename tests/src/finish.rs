//! Runs a command to its end and checks how it ended.

use std::process::{Command, ExitStatus};

pub trait Finish {
    /// Exits 0.
    fn succeeds(&mut self) -> Printed {
        let (status, printed) = self.finish();
        assert!(status.success(), "{status}:\n{}", printed.stderr);
        printed
    }

    /// Exits 1 or 2 with a message, which is returned, and prints no result.
    fn is_refused(&mut self) -> String {
        let (status, Printed { stdout, stderr }) = self.finish();
        assert!(matches!(status.code(), Some(1 | 2)), "{status}:\n{stdout}\n{stderr}");
        assert!(!stderr.is_empty() && !stderr.contains("panicked"), "{stderr}");
        assert_eq!(stdout, "");
        stderr
    }

    fn finish(&mut self) -> (ExitStatus, Printed);
}

impl Finish for Command {
    fn finish(&mut self) -> (ExitStatus, Printed) {
        let output = self.output().expect("the command starts");
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        (output.status, Printed { stdout: text(&output.stdout), stderr: text(&output.stderr) })
    }
}

#[derive(Debug)]
pub struct Printed {
    pub stdout: String,
    pub stderr: String,
}

impl Printed {
    /// Standard output, which must be one JSON value.
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}:\n{}", self.stdout))
    }
}
