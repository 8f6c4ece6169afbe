//! Users' text in tables that a spreadsheet may open.

use std::borrow::Cow;

/// With a `'` in front if a spreadsheet would run it as a formula.
pub fn as_text(name: &str) -> Cow<'_, str> {
    let formula = name.trim_start().starts_with(['=', '+', '-', '@']) && name.parse::<f64>().is_err();
    if formula { format!("'{name}").into() } else { name.into() }
}

/// Quoted if it has to be, and never a formula.
pub fn csv_cell(text: &str) -> String {
    let text = as_text(text).into_owned();
    if text.contains([',', ';', '"', '\t', '\r', '\n']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
