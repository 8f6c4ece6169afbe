//! The sheets of an xlsx workbook as tab-separated text, a cell at a time.

use std::io::{BufReader, Read, Seek};

use calamine::{DataRef, Reader, Xlsx, XlsxError};

use crate::Fault;
use crate::spool::{Piece, Spool};

/// Each sheet's name and text.
pub fn sheets(file: impl Read + Seek, spool: &mut Spool) -> Result<Vec<(String, Piece)>, Fault> {
    let mut workbook = Xlsx::new(BufReader::new(file))?;
    let mut sheets = Vec::new();
    for name in workbook.sheet_names() {
        let mut cells = match workbook.worksheet_cells_reader(&name) {
            Err(XlsxError::NotAWorksheet(_)) => continue,
            cells => cells?,
        };
        let text = spool.keep(|text| {
            let (mut row, mut column, mut written) = (0, 0, 0);
            while let Some(cell) = cells.next_cell()? {
                let (to_row, to_column) = cell.get_position();
                if matches!(cell.get_value(), DataRef::Empty) {
                    continue;
                }
                if to_row > 1 << 20 || to_column >= 1000 {
                    return Err(Fault::Limit { what: "the size of a sheet", limit: "1,048,576 rows and 1000 columns" });
                }
                if to_row > row {
                    text.write_all("\n".repeat((to_row - row) as usize).as_bytes())?;
                    (row, column) = (to_row, 0);
                }
                let cell = "\t".repeat(to_column.saturating_sub(column) as usize) + &text_of(cell.get_value());
                // One long shared string can be used by a million cells.
                written += cell.len();
                if written > 1 << 30 {
                    return Err(Fault::Limit { what: "the text of a sheet", limit: "1 GB" });
                }
                text.write_all(cell.as_bytes())?;
                column = to_column;
            }
            Ok(text.write_all(b"\n")?)
        })?;
        sheets.push((name, text));
    }
    Ok(sheets)
}

fn text_of(value: &DataRef) -> String {
    let one_line = |text: &str| text.replace(['\t', '\r', '\n'], " ");
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::SharedString(text) => one_line(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => one_line(text),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::DateTime(moment) if !(0.0..2e6).contains(&moment.as_f64()) => moment.as_f64().to_string(),
        DataRef::DateTime(moment) if moment.as_f64() < 40.0 => {
            let milli = (moment.as_f64() * 86_400_000.0).round() as u64;
            format!("{}:{:02}:{:02}.{:03}", milli / 3_600_000, milli / 60_000 % 60, milli / 1000 % 60, milli % 1000)
        }
        DataRef::DateTime(moment) => {
            let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
            format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}")
        }
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

impl From<XlsxError> for Fault {
    fn from(error: XlsxError) -> Self {
        Self::Damaged(error.to_string())
    }
}
