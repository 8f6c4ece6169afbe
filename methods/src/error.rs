//! What can go wrong in setting up a method, in training, and in reading a model.

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("--set: {method} has no field `{field}`; write FIELD=VALUE with one of {}", known.join(", "))]
    UnknownField { method: &'static str, field: String, known: Vec<String> },
    #[error("--set {field}: {reason}")]
    Field { field: String, reason: serde_json::Error },
    #[error("--set {field} is {value}: choose a number from {least} to {most}")]
    Range { field: &'static str, value: f64, least: f64, most: f64 },
    #[error("--set {field}: {reason}")]
    Setting { field: &'static str, reason: String },
    #[error("--without: {method} has no part `{part}`; it has {}", if known.is_empty() { "none".into() } else { known.join(", ") })]
    UnknownPart { method: &'static str, part: String, known: &'static [&'static str] },
    #[error("{method} cannot learn from this data: {reason}")]
    Unsuited { method: &'static str, reason: String },
    #[error("training gave a model that is not finite; undo any --set, and check the data with `capmatch inspect`")]
    Diverged,
    #[error(transparent)]
    Learn(#[from] capmatch_learn::Error),
}

impl Error {
    pub(crate) fn damaged(reason: impl ToString) -> Self {
        capmatch_learn::Error::damaged(reason).into()
    }
}

impl From<candle_core::Error> for Error {
    fn from(error: candle_core::Error) -> Self {
        Self::Learn(error.into())
    }
}

/// Refuses a setting outside `least..=most`.
pub(crate) fn check_range<T: Into<f64>>(field: &'static str, value: T, least: f64, most: f64) -> Result<()> {
    let value = value.into();
    if (least..=most).contains(&value) { Ok(()) } else { Err(Error::Range { field, value, least, most }) }
}
