//! Results on standard output, progress on standard error.

use std::fmt::Display;
use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressStyle};

/// Prints a result and a line end. A closed pipe is an error for `main` to recognise, not a panic.
pub fn print(text: impl Display) -> io::Result<()> {
    let mut out = io::stdout().lock();
    writeln!(out, "{text}")?;
    out.flush()
}

/// Prints one JSON value.
pub fn print_json(value: &impl serde::Serialize) -> io::Result<()> {
    print(serde_json::to_string_pretty(value)?)
}

/// Tells the user something on standard error. Work goes on if nobody is listening.
pub fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// A bar on a terminal, and a line for each step in a log.
pub struct Progress {
    bar: ProgressBar,
    label: String,
}

impl Progress {
    /// `label` names one step, such as "round".
    pub fn new(total: u64, label: &str) -> Self {
        let style = ProgressStyle::with_template("{prefix} {pos}/{len} [{bar:20}] {elapsed} {wide_msg}")
            .expect("the template is valid")
            .progress_chars("=> ");
        let bar = ProgressBar::new(total).with_style(style).with_prefix(label.to_owned());
        if !bar.is_hidden() {
            bar.enable_steady_tick(std::time::Duration::from_millis(500));
        }
        Self { bar, label: label.to_owned() }
    }

    /// Counts one step as done.
    pub fn advance(&self, message: impl Display) {
        self.bar.inc(1);
        if self.bar.is_hidden() {
            note(format_args!("{} {}/{}: {message}", self.label, self.bar.position(), self.bar.length().unwrap_or(0)));
        } else {
            self.bar.set_message(message.to_string());
        }
    }

    /// Writes a line that stays, above the bar.
    pub fn say(&self, text: impl Display) {
        self.bar.suspend(|| note(text));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
