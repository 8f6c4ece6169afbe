//! Self-contained pages. Templates escape everything, so names from the data stay text.

pub(crate) mod charts;
mod privacy;
mod run;

pub(crate) use run::run_page;

/// A size as people say it.
pub fn bytes_in_words(bytes: u64) -> String {
    match bytes as f64 {
        size if size >= 1e9 => format!("{:.2} GB", size / 1e9),
        size if size >= 1e6 => format!("{:.2} MB", size / 1e6),
        size if size >= 1e3 => format!("{:.1} KB", size / 1e3),
        size => format!("{size} bytes"),
    }
}

/// A duration as people say it.
pub fn seconds_in_words(seconds: f64) -> String {
    match seconds {
        7200.0.. => format!("{:.1} h", seconds / 3600.0),
        180.0.. => format!("{:.1} min", seconds / 60.0),
        _ => format!("{seconds:.1} s"),
    }
}
