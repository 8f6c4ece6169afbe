//! Labels kept beside a recording, as rows of `start,end,activity`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::calendar::Calendar;
use super::columns::Name;
use super::dates::{DAY, Stamp, epoch_unit, from_serial_days};
use super::labels::{Classes, Spellings, Stretches};
use super::samples::Report;
use super::sheet::Sheet;
use super::text::{decode, fold};
use crate::{DateOrder, Fault, ReadOptions, Result};

pub struct Diary {
    pub path: PathBuf,
    /// The recording that its entries name, if it has a column for that.
    pub recording: Option<PathBuf>,
    entries: Vec<Entry>,
    spellings: Arc<Spellings>,
}

/// A diary laid over one recording.
pub struct Placed {
    pub stretches: Stretches,
    /// Whether the stretches are on the wall clock, and not in seconds into the recording.
    pub on_wall_clock: bool,
    /// The seconds of the recording that it covers.
    pub covered: f64,
    pub warnings: Vec<String>,
}

impl Diary {
    pub fn is_one(sheet: &Sheet) -> bool {
        Header::find(sheet).is_some()
    }

    /// One diary for each recording that the entries name, and none if no entry has an activity.
    pub fn read(sheet: &Sheet) -> Result<Vec<Self>> {
        let header = Header::find(sheet).ok_or_else(|| Fault::NoSensor.at(&sheet.path))?;
        if sheet.is_cut {
            return Err(Fault::Limit { what: "the size of a diary", limit: "2 MB" }.at(&sheet.path));
        }
        let (mut spellings, mut by_recording) = (Spellings::default(), BTreeMap::<_, Vec<Entry>>::new());
        let mut date = None;
        for (line, row) in &sheet.rows[header.row + 1..] {
            let cell = |column: usize| row.get(column).map_or(&[][..], |cell| &cell[..]);
            let at_line = |fault: Fault| fault.at_line(&sheet.path, *line);
            // A date is often written only where it changes.
            date = header.date.and_then(|column| Stamp::parse(cell(column))?.date).or(date);
            let Some(label) = spellings.index_of(cell(header.activity)).map_err(at_line)? else { continue };
            let moment = |column: usize| {
                let text = fold(cell(column));
                let stamp = Stamp::parse(text.as_bytes())
                    .map(|stamp| Moment::Written(Stamp { date: stamp.date.or(date), ..stamp }));
                let number =
                    || sheet.dialect.number(text.as_bytes()).map(|number| Moment::Number(number * header.unit_seconds));
                stamp.or_else(number).ok_or_else(|| {
                    at_line(Fault::unexpected("a date and time, a clock time, or seconds", cell(column)))
                })
            };
            let has_own_date = Stamp::parse(cell(header.end)).is_some_and(|stamp| stamp.date.is_some());
            let recording = header.recording.map(|column| decode(cell(column)).0).filter(|name| !name.is_empty());
            let recording = recording.map(|name| PathBuf::from(name.trim_start_matches('\'')));
            by_recording.entry(recording).or_default().push(Entry {
                line: *line,
                start: moment(header.start)?,
                end: moment(header.end)?,
                end_has_date: has_own_date,
                label,
            });
        }
        let spellings = Arc::new(spellings);
        let diary = |(recording, entries)| Self {
            path: sheet.path.clone(),
            recording,
            entries: with_serial_days_as_dates(entries),
            spellings: spellings.clone(),
        };
        Ok(by_recording.into_iter().map(diary).collect())
    }

    pub fn has_dates(&self) -> bool {
        self.is_absolute()
            && !self.entries.iter().any(|entry| matches!(entry.start, Moment::Written(Stamp { date: None, .. })))
    }

    /// Whether its times are on a clock, and do not count from the start of a recording.
    pub fn is_absolute(&self) -> bool {
        self.entries.iter().all(|entry| !matches!(entry.start, Moment::Number(number) if epoch_unit(number).is_none()))
    }

    pub fn place(&self, report: &Report, options: &ReadOptions, classes: &mut Classes) -> Result<Placed> {
        let calendar = report.calendar.as_ref().filter(|_| self.is_absolute());
        let span = calendar.map_or((0.0, report.seconds), |calendar| {
            (calendar.wall_seconds(0.0), calendar.wall_seconds(report.seconds))
        });
        let covered = |spans: &[(f64, f64)]| {
            spans.iter().map(|(start, end)| (end.min(span.1) - start.max(span.0)).max(0.0)).sum::<f64>()
        };
        // The recording tells the order of day and month, and whether a diary without dates began long before it.
        let orders = options.date_order.map_or(vec![DateOrder::MonthFirst, DateOrder::DayFirst], |order| vec![order]);
        let readings = orders
            .into_iter()
            .flat_map(|order| [DAY, LOOK_BACK].map(|lead| self.spans(order, span.0 - lead, calendar, report)));
        let score = |spans: &Result<Vec<(f64, f64)>>| spans.as_ref().map_or(-1.0, |spans| covered(spans));
        let spans = readings.max_by(|a, b| score(a).total_cmp(&score(b))).expect("at least one order is tried")?;

        let mut edges = Vec::new();
        for (entry, &(start, end)) in self.entries.iter().zip(&spans) {
            let class = classes.index_of(&self.spellings.names[usize::from(entry.label)]);
            edges.extend([(start, class, 1), (end, class, -1)]);
        }
        edges.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.2.cmp(&b.2)));
        let (mut open, mut stretches, mut overlaps) = (BTreeMap::new(), Vec::new(), 0);
        for (seconds, class, change) in edges {
            *open.entry(class).or_insert(0) += change;
            open.retain(|_, count| *count != 0);
            overlaps += usize::from(open.len() > 1 && change > 0);
            stretches.push((seconds, open.keys().next().copied().filter(|_| open.len() == 1)));
        }
        let mut warnings = Vec::from_iter(self.spellings.warning());
        if overlaps > 0 {
            warnings
                .push(format!("entries that overlap another activity, where the time is left unlabelled: {overlaps}"));
        }
        let is_local =
            |entry: &Entry| matches!(entry.start, Moment::Wall(_) | Moment::Written(Stamp { utc_offset: None, .. }));
        if calendar.is_some_and(Calendar::lacks_time_zone) && self.entries.iter().any(is_local) {
            warnings
                .push("its times are taken as UTC, like the recording's; if they are local, pass --time-zone".into());
        }
        warnings.iter_mut().for_each(|warning| *warning = format!("{}: {warning}", self.path.display()));
        Ok(Placed {
            stretches: Stretches(stretches),
            on_wall_clock: calendar.is_some(),
            covered: covered(&spans),
            warnings,
        })
    }

    /// Each entry's start and end: on the wall clock if there is a `calendar`, else in seconds into the recording.
    fn spans(
        &self,
        order: DateOrder,
        mut earliest: f64,
        calendar: Option<&Calendar>,
        report: &Report,
    ) -> Result<Vec<(f64, f64)>> {
        // Plain numbers count from the first sample, unless they only fit the recording's own time column.
        let on_file_clock = |entry: &Entry| matches!(entry.end, Moment::Number(end) if end > report.origin);
        let fits_as_elapsed = |entry: &Entry| matches!(entry.end, Moment::Number(end) if end <= report.seconds + 2.0);
        let origin = if self.entries.iter().all(on_file_clock) && !self.entries.iter().all(fits_as_elapsed) {
            report.origin
        } else {
            0.0
        };
        let local = |utc: f64, own_offset: f64| {
            utc + calendar.and_then(|calendar| calendar.utc_offset(utc)).unwrap_or(own_offset)
        };
        let seconds = |moment: Moment, near: f64| match (moment, calendar) {
            (Moment::Number(number), None) => Ok(number - origin),
            (Moment::Number(number), Some(_)) => Ok(local(number * epoch_unit(number).unwrap_or(1.0), 0.0)),
            (Moment::Written(Stamp { date: None, seconds, .. }), None) => Ok(seconds.unwrap_or(0.0)),
            (_, None) => Err(Fault::DiaryNeedsClock),
            (Moment::Wall(seconds), Some(_)) => Ok(seconds),
            (Moment::Written(stamp), Some(calendar)) => {
                let time_of_day = stamp.seconds.unwrap_or(0.0) + f64::from(stamp.ticks) / 1000.0;
                let Some(date) = stamp.date.filter(|_| calendar.has_date()) else {
                    return Ok(near + (time_of_day - near).rem_euclid(DAY));
                };
                let written = date
                    .midnight(order)
                    .ok_or(Fault::Unexpected { expected: "a real date", found: format!("{date:?}") })?
                    + time_of_day;
                Ok(stamp.utc_offset.map_or(written, |offset| local(written - offset, offset)))
            }
        };
        // A clock time without a date falls on the first day from `earliest` on, which keeps the diary in order.
        let mut spans = Vec::new();
        for entry in &self.entries {
            let at_line = |fault: Fault| fault.at_line(&self.path, entry.line);
            let start = seconds(entry.start, earliest).map_err(at_line)?;
            let mut end = seconds(entry.end, start).map_err(at_line)?;
            if end < start && !entry.end_has_date && calendar.is_some() {
                end += DAY;
            }
            if end < start || (!entry.end_has_date && calendar.is_some() && end - start > 20.0 * 3600.0) {
                return Err(at_line(Fault::EndsBeforeStart));
            }
            spans.push((start, end));
            earliest = start - LOOK_BACK;
        }
        Ok(spans)
    }
}

/// A spreadsheet keeps dates as days since 1900.
fn with_serial_days_as_dates(mut entries: Vec<Entry>) -> Vec<Entry> {
    let is_serial = |entry: &Entry| match (entry.start, entry.end) {
        (Moment::Number(start), Moment::Number(end)) => from_serial_days(start).is_some() && end - start < 1.0,
        _ => false,
    };
    if entries.iter().all(is_serial) {
        for moment in entries.iter_mut().flat_map(|entry| [&mut entry.start, &mut entry.end]) {
            if let Moment::Number(days) = *moment {
                *moment = Moment::Wall(from_serial_days(days).unwrap_or(days));
            }
        }
    }
    entries
}

struct Entry {
    line: u64,
    start: Moment,
    end: Moment,
    end_has_date: bool,
    label: u16,
}

#[derive(Clone, Copy)]
enum Moment {
    /// Seconds into the recording, or a count from 1970.
    Number(f64),
    /// Seconds since 1970 on the wall clock.
    Wall(f64),
    Written(Stamp),
}

struct Header {
    row: usize,
    start: usize,
    end: usize,
    activity: usize,
    date: Option<usize>,
    recording: Option<usize>,
    unit_seconds: f64,
}

impl Header {
    fn find(sheet: &Sheet) -> Option<Self> {
        sheet.rows.iter().take(50).enumerate().find_map(|(row, (_, cells))| {
            let names: Vec<Name> = cells.iter().take(100).map(|cell| Name::parse(cell)).collect();
            let starting =
                |words: &[&str]| names.iter().position(|name| words.iter().any(|word| name.joined().starts_with(word)));
            let start = starting(&["starttime", "timestart"]).or(starting(&["start", "begin", "from", "onset"]))?;
            Some(Self {
                row,
                start,
                end: starting(&["endtime", "timeend", "stoptime"])
                    .or(starting(&["end", "stop", "until", "finish", "offset"]))
                    .or(names.iter().position(|name| name.joined() == "to"))?,
                activity: names
                    .iter()
                    .enumerate()
                    .filter_map(|(column, name)| Some((name.label_rank()?, column)))
                    .min()?
                    .1,
                date: starting(&["date", "day", "startdate"]).filter(|&date| date != start),
                recording: names.iter().position(|name| name.joined() == "recording"),
                unit_seconds: names[start].time_unit().map_or(1.0, |unit| unit.seconds()),
            })
        })
    }
}

/// How far out of order an entry may be before it is taken for the next day's, in seconds.
const LOOK_BACK: f64 = 6.0 * 3600.0;
