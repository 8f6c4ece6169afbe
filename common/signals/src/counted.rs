//! Counts in messages.

use std::fmt::Display;

/// Such as `1 round` or `2 rounds`, for a noun whose plural ends in s.
pub fn counted(count: impl Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}
