//! Where a table starts in a text file, and what its columns are called.

use super::columns::{Name, Unit, triads};
use super::dates::{Stamp, epoch_unit};
use super::text::{Dialect, MOST_COLUMNS, fold};
use crate::{AccelUnit, Fault, ReadOptions};

pub struct Layout {
    pub dialect: Dialect,
    pub names: Vec<Name>,
    /// The index of the first line of samples.
    pub first_row: usize,
    /// The lines above that, in lower case.
    pub preamble: Vec<String>,
    /// The app or device that wrote the file.
    pub format: &'static str,
    pub warnings: Vec<String>,
}

impl Layout {
    /// `lines` are the first of the file.
    pub fn find(lines: &[&[u8]], options: &ReadOptions) -> Result<Self, Fault> {
        let lines = &lines[..lines.len().min(MOST_PREAMBLE_LINES + 20)];
        let guesses = Dialect::SEPARATORS.into_iter().rev().filter_map(|separator| Guess::make(lines, separator));
        let guess = guesses
            .max_by_key(|guess| (guess.numbers > 0, guess.header.is_some(), guess.numbers))
            .ok_or(Fault::NoSensor)?;
        let Guess { dialect, header, first_row, .. } = guess;
        let row = dialect.cells(lines.get(first_row).ok_or(Fault::NoSamples)?);
        if row.len() > MOST_COLUMNS {
            return Err(Fault::Limit { what: "the number of columns", limit: "1000" });
        }
        let preamble: Vec<String> = lines[..first_row].iter().map(|line| fold(line)).collect();
        let format = FORMATS
            .iter()
            .find(|(mark, _)| preamble.iter().any(|line| line.contains(mark)))
            .map_or("csv", |known| known.1);
        let mut layout = Self { dialect, names: Vec::new(), first_row, preamble, format, warnings: Vec::new() };
        if !options.columns.is_empty() {
            layout.names = options.columns.iter().map(|name| Name::parse(name.as_bytes())).collect();
        } else if let Some(header) = header {
            layout.name_from_header(lines, header, &row)?;
        } else {
            layout.name_by_position(lines, &row)?;
        }
        Ok(layout)
    }

    /// A rate that a line above the table gives in Hz.
    pub fn stated_rate(&self) -> Option<f64> {
        let lines = self
            .preamble
            .iter()
            .filter(|line| ["rate", "freq", " at ", "sampl"].iter().any(|word| line.contains(word)));
        let mut rates = lines.filter_map(|line| {
            let is_figure = |letter: char| letter.is_ascii_digit() || letter == '.';
            let (before, after) = line.split_once("hz")?;
            let in_front = before.trim_end().rsplit(|letter| !is_figure(letter)).next()?.parse().ok();
            in_front
                .or_else(|| after.split(|letter| !is_figure(letter)).find(|figure| !figure.is_empty())?.parse().ok())
        });
        rates.find(|rate| (1.0..=10_000.0).contains(rate))
    }

    /// When the lines above the table say that the recording starts.
    pub fn stated_start(&self) -> Option<Stamp> {
        let lines = self.preamble.iter().filter(|line| line.contains("start"));
        let stamps = lines
            .filter_map(|line| Stamp::parse(&line.as_bytes()[line.find(|letter: char| letter.is_ascii_digit())?..]));
        let start = stamps.reduce(|a, b| Stamp { date: a.date.or(b.date), seconds: a.seconds.or(b.seconds), ..a });
        start.filter(|start| start.seconds.is_some())
    }

    fn name_from_header(&mut self, lines: &[&[u8]], header: usize, row: &[&[u8]]) -> Result<(), Fault> {
        self.names = names(self.dialect, lines[header]);
        let numbers = row.iter().rposition(|cell| self.dialect.number(cell).is_some()).map_or(0, |last| last + 1);
        if numbers > self.names.len() {
            return Err(Fault::MoreCellsThanNames { names: self.names.len(), cells: numbers });
        }
        for line in &lines[header + 1..self.first_row] {
            for (name, cell) in self.names.iter_mut().zip(self.dialect.cells(line)) {
                name.unit = name.unit.or(Unit::parse(&fold(cell)));
            }
        }
        // Several plain x, y, z: a row above names each group, over its first column.
        if header > 0 && triads(&self.names).iter().filter(|triad| triad.is_bare()).count() > 1 {
            let mut above = names(self.dialect, lines[header - 1]).into_iter();
            let mut group = Name::default();
            for name in &mut self.names {
                group = above.next().filter(|above| !above.words.is_empty()).unwrap_or(group);
                if matches!(name.joined().as_str(), "x" | "y" | "z") {
                    *name = Name { words: [&group.words[..], &name.words].concat(), unit: name.unit.or(group.unit) };
                }
            }
        }
        Ok(())
    }

    fn name_by_position(&mut self, lines: &[&[u8]], row: &[&[u8]]) -> Result<(), Fault> {
        let dialect = self.dialect;
        let numbers = |cells: &[&[u8]]| cells.iter().map_while(|cell| dialect.number(cell)).count();
        let has_time = Stamp::parse(row[0]).is_some() || matches!(numbers(row), 4 | 7);
        let sensors = numbers(&row[usize::from(has_time)..]);
        let has_names = self.preamble.last().is_some_and(|line| {
            let cells = dialect.cells(line.as_bytes());
            cells.len() == row.len() && cells.iter().filter(|cell| !cell.is_empty()).count() > 2
        });
        let columns = match (self.format, sensors) {
            _ if self.take_empatica_start(lines) => "acc_x,acc_y,acc_z".to_owned(),
            ("geneactiv", _) => "time,acc_x (g),acc_y (g),acc_z (g)".to_owned(),
            (_, 3 | 6) if !has_names => {
                let columns = ["time", "acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"]
                    [usize::from(!has_time)..=sensors]
                    .join(",");
                self.warnings
                    .push(format!("there is no header, so the columns are taken as {columns}; --columns names them"));
                columns
            }
            _ => return Err(Fault::NoSensor),
        };
        self.names = columns.split(',').map(|name| Name::parse(name.as_bytes())).collect();
        if self.format == "empatica-e4" {
            self.names.iter_mut().for_each(|name| name.unit = Some(Unit::Accel(AccelUnit::counts_per_g(64.0))));
        }
        Ok(())
    }

    /// An Empatica E4 writes its start, then its rate, once over each axis.
    fn take_empatica_start(&mut self, lines: &[&[u8]]) -> bool {
        let mut rows = lines
            .iter()
            .enumerate()
            .map(|(index, line)| (index, self.dialect.cells(line)))
            .filter(|(_, cells)| cells.len() >= 3);
        let mut repeated = || {
            rows.next()
                .filter(|(_, cells)| cells[0] == cells[1] && cells[0] == cells[2])
                .map(|(index, cells)| (index, cells[0]))
        };
        let (Some((_, start)), Some((index, rate))) = (repeated(), repeated()) else { return false };
        let epoch = self.dialect.number(start).filter(|&start| epoch_unit(start) == Some(1.0));
        let start = epoch
            .and_then(|start| jiff::Timestamp::from_second(start as i64).ok())
            .map_or_else(|| fold(start) + "z", |start| start.to_string());
        let (Some(_), Some(rate)) = (Stamp::parse(start.as_bytes()), self.dialect.number(rate)) else { return false };
        (self.format, self.first_row, self.preamble) =
            ("empatica-e4", index + 1, vec![format!("start {start}"), format!("rate {rate} hz")]);
        true
    }
}

/// How the file reads with one separator.
struct Guess {
    dialect: Dialect,
    header: Option<usize>,
    first_row: usize,
    /// In the first rows.
    numbers: usize,
}

impl Guess {
    fn make(lines: &[&[u8]], separator: u8) -> Option<Self> {
        let dialect = Dialect { separator, decimal_comma: false };
        let is_value = |cell: &[u8]| dialect.number(cell).is_some() || cell.eq_ignore_ascii_case(b"nan");
        let counts: Vec<usize> =
            lines.iter().map(|line| dialect.cells(line).into_iter().filter(|cell| is_value(cell)).count()).collect();
        let has_axes = |line: &[u8]| b"xyz".iter().all(|axis| line.iter().any(|byte| byte.eq_ignore_ascii_case(axis)));
        let is_header = |&index: &usize| {
            counts[index] < 3
                && lines[index].len() < 1 << 16
                && has_axes(lines[index])
                && !triads(&names(dialect, lines[index])).is_empty()
        };
        let (header, first_row) = match (0..lines.len()).find(is_header) {
            Some(first) => {
                let first_row = (first..lines.len()).find(|&index| counts[index] >= 3).unwrap_or(lines.len());
                ((first..first_row).rfind(is_header), first_row)
            }
            None => {
                let filled = |from: usize| (from..lines.len()).filter(|&index| !lines[index].trim_ascii().is_empty());
                (
                    None,
                    (0..lines.len())
                        .find(|&index| counts[index] >= 3 && filled(index).take(3).all(|next| counts[next] >= 3))?,
                )
            }
        };
        let cells = || lines[first_row..].iter().flat_map(|line| dialect.cells(line)).filter(|cell| is_value(cell));
        let ending_in =
            |mark: u8| cells().filter(|cell| cell.iter().rfind(|byte| b".,".contains(byte)) == Some(&mark)).count();
        let dialect = Dialect { separator, decimal_comma: ending_in(b',') > ending_in(b'.') };
        Some(Self { dialect, header, first_row, numbers: counts[first_row..].iter().sum() })
    }
}

fn names(dialect: Dialect, line: &[u8]) -> Vec<Name> {
    let mut cells: Vec<Vec<u8>> = Vec::new();
    let uncommented = &line[line.iter().take_while(|byte| b"#% ".contains(byte)).count()..];
    for cell in dialect.cells(uncommented) {
        match cells.last_mut() {
            Some(name) if dialect.separator == b' ' && matches!(cell.first(), Some(b'(' | b'[')) => name.extend(cell),
            _ => cells.push(cell.into()),
        }
    }
    cells.iter().map(|cell| Name::parse(cell)).collect()
}

const MOST_PREAMBLE_LINES: usize = 200;

/// A mark in the header or above it. These only name the format: the columns are found by rule.
const FORMATS: [(&str, &str); 14] = [
    ("actigraph", "actigraph"),
    ("geneactiv", "geneactiv"),
    ("shimmer", "shimmer"),
    ("xsens", "xsens"),
    ("sampletimefine", "xsens"),
    ("packetcounter", "xsens"),
    ("loggingtime", "ios-sensorlog"),
    ("accelerometeracceleration", "ios-sensorlog"),
    ("seconds_elapsed", "sensor-logger"),
    ("time since start", "androsensor"),
    ("gfx", "physics-toolbox"),
    ("x-axis (", "metawear"),
    ("acceleration x (m/s^2)", "phyphox"),
    ("gyroscope x (rad/s)", "phyphox"),
];
