//! The rows of a text file.

use std::path::{Path, PathBuf};

use super::calendar::Calendar;
use super::clock::Face;
use super::columns::Name;
use super::labels::Spellings;
use super::layout::Layout;
use super::pace::Pace;
use super::reader::{Findings, Labels, Opened, Request, Rows, Survey};
use super::sample::{FIRST_OTHER_SLOT, LARGEST_VALUE, SLOTS, Sample, Sensor, Track};
use super::sensors;
use super::text::{Cell, Dialect, transcode};
use super::timing::{Chosen, Timing, cell};
use crate::error::InFile;
use crate::files::Stream;
use crate::lines::{Line, Lines};
use crate::{Fault, GyroUnit, Result};

pub struct TextRows {
    path: PathBuf,
    /// The lines that the file was judged by, to be read again.
    surveyed: std::vec::IntoIter<OwnedLine>,
    lines: Lines<Stream>,
    parser: Parser,
    calendar: Option<Calendar>,
}

impl TextRows {
    pub fn open(stream: Stream, path: &Path, request: Request) -> Result<Opened> {
        let mut lines = Lines::new(transcode(stream, request.options.encoding).in_file(path)?);
        let (mut surveyed, mut bytes) = (Vec::new(), 0);
        while surveyed.len() < request.survey_lines && bytes < 1 << 21 {
            let number = lines.next_number();
            let Some(Line { text, is_ended, .. }) = lines.next_line().map_err(|fault| fault.at_line(path, number))?
            else {
                break;
            };
            bytes += text.len();
            surveyed.push(OwnedLine { text: text.into(), number, is_ended });
        }
        if surveyed.iter().all(|line| line.text.trim_ascii().is_empty()) {
            return Err(Fault::NoSamples.at(path));
        }
        Self::judge(surveyed, lines, path, request).in_file(path)
    }

    fn judge(
        mut surveyed: Vec<OwnedLine>,
        lines: Lines<Stream>,
        path: &Path,
        request: Request,
    ) -> Result<Opened, Fault> {
        let texts: Vec<&[u8]> = surveyed.iter().map(|line| &line.text[..]).collect();
        let mut layout = Layout::find(&texts, request.options)?;
        let dialect = layout.dialect;
        let has_numbers = |row: &Vec<&[u8]>| row.iter().any(|cell| dialect.number(cell).is_some());
        let rows: Vec<Vec<&[u8]>> =
            texts[layout.first_row..].iter().map(|line| dialect.cells(line)).filter(has_numbers).collect();
        if rows.is_empty() {
            return Err(Fault::NoNumbers);
        }
        let Chosen { timing, calendar, mut warnings } = Timing::choose(&layout, &rows, request.options)?;
        warnings.append(&mut layout.warnings);

        let pace_of = |columns: &[usize]| {
            let mut timing = timing.clone();
            let timed = rows.iter().filter_map(|row| Some((timing.read_row(row, dialect).ok()??, row)));
            let filled =
                timed.filter(|(_, row)| columns.iter().all(|&column| dialect.number(cell(row, column)).is_some()));
            Pace::of(&filled.map(|(seconds, _)| seconds).collect::<Vec<_>>()).ok().flatten()
        };
        let pace = pace_of(&[]).ok_or(Fault::NoSamples)?;
        let file_name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let mut found = sensors::find(&layout, &rows, pace.step, &file_name, request.options, &mut warnings)?;
        // ActiGraph and Xsens DOT write deg/s without saying so. Xsens's MT series, on another clock, writes rad/s.
        let is_dot = layout.format == "xsens" && matches!(timing, Timing::Number { unit_seconds: 1e-6, .. });
        for gyro in
            found.iter_mut().filter(|found| found.sensor == Sensor::Gyro && (is_dot || layout.format == "actigraph"))
        {
            gyro.scale.get_or_insert(GyroUnit::DegreesPerSecond.radians_per_second());
        }
        let mut fields: Vec<Field> = found
            .iter()
            .map(|found| Field {
                slot: found.sensor.slot(),
                columns: found.columns.into(),
                scale: found.scale.unwrap_or(1.0),
            })
            .collect();
        for (slot, channel) in (FIRST_OTHER_SLOT..SLOTS).zip(request.other_channels) {
            let wanted = Name::parse(channel.as_bytes()).joined();
            let column = layout.names.iter().position(|name| name.joined() == wanted && name.label_rank().is_none());
            fields.extend(column.map(|column| Field { slot, columns: vec![column], scale: 1.0 }));
        }
        let track = |field: &Field| Track {
            slot: field.slot,
            step_seconds: pace_of(&field.columns).unwrap_or(pace).step.min(60.0),
        };
        if layout.format == "ios-sensorlog" && request.options.accel_unit.is_none() {
            warnings.push("iOS gives acceleration the opposite sign to Android; to use it beside Android data, pass --accel-unit=-g".into());
        }
        let survey = Survey {
            path: path.into(),
            format: layout.format,
            tracks: fields.iter().map(track).collect(),
            unitless: found.iter().filter(|found| found.scale.is_none()).map(|found| found.sensor).collect(),
            gravity_scale: found.iter().find(|found| found.sensor == Sensor::Gravity).and_then(|found| found.scale),
            warnings,
        };
        let face = match &timing {
            Timing::Written(written) if !written.has_date => Face::TimeOfDay,
            Timing::Written(written) if written.is_local() => Face::LocalDate,
            Timing::Number { unit_seconds, .. } => Face::Counter { period: unit_seconds * 2_f64.powi(32) },
            _ => Face::Counter { period: f64::INFINITY },
        };
        let ranked = layout.names.iter().enumerate().filter_map(|(column, name)| Some((name.label_rank()?, column)));
        let label_column = ranked.min().map(|(_, column)| column).filter(|_| request.labels == Labels::Read);
        let parser = Parser::new(dialect, timing, fields, label_column);
        surveyed.drain(..layout.first_row);
        let rows = Box::new(Self { path: path.into(), surveyed: surveyed.into_iter(), lines, parser, calendar });
        Ok(Opened { survey, rows, pace, face })
    }
}

impl Rows for TextRows {
    fn next_row(&mut self) -> Result<Option<Sample>> {
        loop {
            let surveyed = self.surveyed.next();
            let number = self.lines.next_number();
            let line = match &surveyed {
                Some(OwnedLine { text, number, is_ended }) => Line { text, number: *number, is_ended: *is_ended },
                None => match self.lines.next_line().map_err(|fault| fault.at_line(&self.path, number))? {
                    Some(line) => line,
                    None => return Ok(None),
                },
            };
            if let Some(sample) = self.parser.parse(&line).map_err(|fault| fault.at_line(&self.path, line.number))? {
                return Ok(Some(sample));
            }
        }
    }

    fn keep(&mut self, tracks: &[Track]) {
        self.parser.fields.retain(|field| tracks.iter().any(|track| track.slot == field.slot));
        self.parser.count_cells();
    }

    fn finish(self: Box<Self>) -> Findings {
        let Self { mut calendar, parser, .. } = *self;
        if let (Some(calendar), Timing::Written(written)) = (&mut calendar, &parser.timing) {
            calendar.shifts[0].1 += written.correction;
            written.offset_changes.iter().for_each(|&(seconds, change)| calendar.shift(seconds, change));
        }
        let mut warnings = Vec::from_iter(parser.damaged.warning("rows left out for a NaN, empty or unreadable value"));
        warnings.extend(parser.foreign.warning("lines left out because they hold no samples"));
        warnings
            .extend(parser.cut_line.map(|number| format!("the file is cut short in line {number}, which is left out")));
        warnings.extend(parser.spellings.warning());
        Findings { calendar, damaged_rows: parser.lost_rows, spellings: parser.spellings, warnings }
    }
}

struct OwnedLine {
    text: Vec<u8>,
    number: u64,
    is_ended: bool,
}

/// The columns of one track.
struct Field {
    slot: usize,
    columns: Vec<usize>,
    scale: f64,
}

struct Parser {
    dialect: Dialect,
    timing: Timing,
    fields: Vec<Field>,
    label_column: Option<usize>,
    /// Cells past these are never looked for.
    cells_needed: usize,
    cells: Vec<Cell>,
    spellings: Spellings,
    damaged: Tally,
    foreign: Tally,
    cut_line: Option<u64>,
    /// Damaged rows that gave no sample at all.
    lost_rows: u64,
    /// Lines since the last one with a sample.
    barren: u64,
}

impl Parser {
    fn new(dialect: Dialect, timing: Timing, fields: Vec<Field>, label_column: Option<usize>) -> Self {
        let mut parser = Self {
            dialect,
            timing,
            fields,
            label_column,
            cells_needed: 0,
            cells: Vec::new(),
            spellings: Spellings::default(),
            damaged: Tally::default(),
            foreign: Tally::default(),
            cut_line: None,
            lost_rows: 0,
            barren: 0,
        };
        parser.count_cells();
        parser
    }

    fn count_cells(&mut self) {
        let columns = self.fields.iter().flat_map(|field| &field.columns).chain(&self.label_column);
        self.cells_needed = 1 + columns.fold(self.timing.last_column(), |last, &column| last.max(column));
    }

    #[inline]
    fn parse(&mut self, line: &Line) -> Result<Option<Sample>, Fault> {
        self.dialect.split(line.text, self.cells_needed, &mut self.cells);
        let cell = |column: usize| self.cells.get(column).map_or(&[][..], |cell| &line.text[cell.range.clone()]);
        let number = |column: usize| self.cells.get(column)?.number.or_else(|| self.dialect.number(cell(column)));
        let mut sample = Sample { seconds: 0.0, values: [f32::NAN; SLOTS], label: None };
        let (mut whole_fields, mut numbers, mut bad_cell) = (0, 0, None);
        for field in &self.fields {
            let mut count = 0;
            for (value, &column) in sample.values[field.slot..].iter_mut().zip(&field.columns) {
                *value = number(column).map_or(f32::NAN, |number| (number * field.scale) as f32);
                count += usize::from(value.abs() < LARGEST_VALUE);
            }
            numbers += count;
            if count == field.columns.len() {
                whole_fields += 1;
            } else {
                // A sensor with all its cells empty was not read at this moment, which is no fault.
                if field.columns.iter().any(|&column| !cell(column).trim_ascii().is_empty()) {
                    let bad = sample.values[field.slot..]
                        .iter()
                        .position(|value| value.is_nan() || value.abs() >= LARGEST_VALUE);
                    bad_cell = bad.map(|axis| cell(field.columns[axis]));
                }
                sample.values[field.slot..][..field.columns.len()].fill(f32::NAN);
            }
        }
        let is_row = numbers > 0 || bad_cell.is_some_and(|cell| cell.trim_ascii().eq_ignore_ascii_case(b"nan"));
        let seconds = if is_row { self.timing.read(cell, number)? } else { None };
        let is_sample = whole_fields > 0 && seconds.is_some();
        let is_short = || self.fields.iter().flat_map(|field| &field.columns).any(|&column| column >= self.cells.len());
        if !is_sample || whole_fields < self.fields.len() {
            let is_blank = || line.text.iter().all(|byte| !byte.is_ascii_alphanumeric());
            match bad_cell {
                _ if is_blank() => {}
                _ if !line.is_ended && (is_short() || (is_row && (bad_cell.is_some() || !is_sample))) => {
                    self.cut_line = Some(line.number);
                    return Ok(None);
                }
                Some(bad) if is_row => self.damaged.add(line.number, bad),
                None if is_row && !is_sample => self.damaged.add(line.number, line.text),
                None if is_sample || !is_short() => {}
                _ => self.foreign.add(line.number, line.text),
            }
            self.lost_rows += u64::from(is_row && !is_sample);
        }
        self.barren = if is_row { 0 } else { self.barren + 1 };
        if self.barren > 2_000_000 {
            return Err(Fault::Limit { what: "the number of lines in a row without a sample", limit: "2,000,000" });
        }
        let Some(seconds) = seconds.filter(|_| is_sample) else { return Ok(None) };
        if let Some(column) = self.label_column {
            sample.label = self.spellings.index_of(cell(column))?;
        }
        Ok(Some(Sample { seconds, ..sample }))
    }
}

/// How often something was wrong, and where first.
#[derive(Default)]
struct Tally {
    count: u64,
    first: Option<(u64, String)>,
}

impl Tally {
    fn add(&mut self, line: u64, text: &[u8]) {
        self.count += 1;
        self.first.get_or_insert_with(|| (line, String::from_utf8_lossy(&text[..text.len().min(40)]).into_owned()));
    }

    fn warning(&self, what: &str) -> Option<String> {
        self.first
            .as_ref()
            .map(|(line, text)| format!("{what}: {}, the first being {text:?} in line {line}", self.count))
    }
}
