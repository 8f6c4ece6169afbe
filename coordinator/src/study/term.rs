//! A length of time as people write it.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use jiff::{Span, SpanRelativeTo};
use serde::Deserialize;

/// Such as "90 days", "2h 30m" or "10s".
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct Term(pub Duration);

impl Term {
    pub const fn days(days: u64) -> Self {
        Self(Duration::from_secs(days * DAY))
    }

    pub fn seconds(self) -> i64 {
        self.0.as_secs() as i64
    }
}

impl FromStr for Term {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let duration = text.parse::<Span>().and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()));
        let duration = duration.ok().and_then(|duration| Duration::try_from(duration).ok());
        let term = duration.filter(|duration| !duration.is_zero() && *duration <= Self::days(3650).0).map(Self);
        term.ok_or_else(|| format!("{text:?} is not a time such as \"30s\", \"2h\" or \"7 days\", up to 3650 days"))
    }
}

impl TryFrom<toml::Value> for Term {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse)
    }
}

impl fmt::Display for Term {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.0.as_secs() {
            seconds if seconds >= 2 * DAY && seconds % DAY == 0 => write!(formatter, "{} days", seconds / DAY),
            _ => write!(formatter, "{:#}", jiff::SignedDuration::try_from(self.0).map_err(|_| fmt::Error)?),
        }
    }
}

const DAY: u64 = 24 * 60 * 60;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_read_back_and_nonsense_is_refused() {
        for (text, milliseconds) in [("250ms", 250), ("2h 30m", 9_000_000), ("1 week", 604_800_000)] {
            let term: Term = text.parse().unwrap();
            assert_eq!(term.0.as_millis(), milliseconds);
            assert_eq!(term.to_string().parse(), Ok(term));
        }
        for text in ["", "7", "0s", "-1h", "1 month", "4000 days"] {
            assert!(text.parse::<Term>().is_err(), "{text}");
        }
    }
}
