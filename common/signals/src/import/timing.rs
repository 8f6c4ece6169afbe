//! Which column gives each row's time, and in what unit.

use super::calendar::{Calendar, ClockKind};
use super::columns::{Name, sensor_in};
use super::dates::{DAY, Stamp, WrittenDate, epoch_unit, from_serial_days};
use super::layout::Layout;
use super::pace::Pace;
use super::text::Dialect;
use crate::{DateOrder, Fault, ReadOptions};

/// Reads the time of each row, in seconds on the file's own clock.
#[derive(Clone)]
pub enum Timing {
    /// Rows are evenly spaced.
    Counted {
        rate_hz: f64,
        rows: u64,
    },
    Number {
        column: usize,
        unit_seconds: f64,
    },
    Written(Written),
}

pub struct Chosen {
    pub timing: Timing,
    pub calendar: Option<Calendar>,
    pub warnings: Vec<String>,
}

impl Timing {
    /// Takes the finest clock among the columns, judged on the first `rows`.
    pub fn choose(layout: &Layout, rows: &[Vec<&[u8]>], options: &ReadOptions) -> Result<Chosen, Fault> {
        let mut candidates = Vec::new();
        let mut refusal = Fault::NoTime;
        for (column, name) in layout.names.iter().enumerate() {
            match Candidate::judge(layout, rows, column, name, options) {
                Ok(candidate) => candidates.extend(candidate),
                Err(fault) => refusal = fault,
            }
        }
        candidates.sort_by_key(|candidate| candidate.rank);
        let usable = candidates.iter().find(|candidate| candidate.pace.is_some());
        let (timing, first, mut warnings) = match (usable, options.rate_hz.or(layout.stated_rate())) {
            (Some(best), _) => (best.timing.clone(), best.first, best.warning.iter().cloned().collect()),
            (None, Some(rate_hz)) if !matches!(refusal, Fault::NewestFirst) => {
                (Self::Counted { rate_hz, rows: 0 }, 0.0, Vec::new())
            }
            (None, _) => return Err(if rows.len() < 2 { Fault::NoSamples } else { refusal }),
        };

        let written = candidates.iter().find_map(|candidate| match &candidate.timing {
            Self::Written(written) => Some((written.kind(options), candidate.first, written.doubt.is_some())),
            _ => None,
        });
        let stated = || {
            let start = layout.stated_start()?;
            let mut written = Written::new(0, None, &[start], layout, options);
            let seconds = written.seconds(start).ok()??;
            Some((written.kind(options), seconds, written.doubt.is_some()))
        };
        let numeric = candidates.iter().find_map(|candidate| Some((candidate.numeric_clock.clone()?, false)));
        let numeric = numeric.map(|((kind, seconds), in_doubt)| (kind, seconds, in_doubt));
        let start = match written {
            Some((ClockKind::Daily, ..)) => numeric.or(written),
            _ => written.or(numeric).or_else(stated),
        };
        let calendar = start.map(|(kind, seconds, in_doubt)| {
            if in_doubt {
                warnings.push(
                    "its dates can be read day first or month first; day first is taken, and --date-order settles it"
                        .into(),
                );
            }
            Calendar::new(kind, seconds - first)
        });
        Ok(Chosen { timing, calendar, warnings })
    }

    /// The last column that it reads.
    pub fn last_column(&self) -> usize {
        match self {
            Self::Counted { .. } => 0,
            Self::Number { column, .. } => *column,
            Self::Written(written) => written.column.max(written.date_column.unwrap_or(0)),
        }
    }

    pub fn read_row(&mut self, row: &[&[u8]], dialect: Dialect) -> Result<Option<f64>, Fault> {
        self.read(|column| cell(row, column), |column| dialect.number(cell(row, column)))
    }

    /// None if the row has no time that can be read.
    #[inline]
    pub fn read<'a>(
        &mut self,
        cell: impl Fn(usize) -> &'a [u8],
        number: impl Fn(usize) -> Option<f64>,
    ) -> Result<Option<f64>, Fault> {
        match self {
            Self::Counted { rate_hz, rows } => {
                *rows += 1;
                Ok(Some((*rows - 1) as f64 / *rate_hz))
            }
            Self::Number { column, unit_seconds } => {
                Ok(number(*column).map(|value| value * *unit_seconds).filter(|seconds| seconds.abs() < 1e11))
            }
            Self::Written(written) => Written::stamp(written.column, written.date_column, cell)
                .map_or(Ok(None), |stamp| written.seconds(stamp)),
        }
    }
}

/// A column of dates or clock times.
#[derive(Clone)]
pub struct Written {
    column: usize,
    date_column: Option<usize>,
    order: DateOrder,
    /// The first date, for as long as its order is only assumed.
    doubt: Option<WrittenDate>,
    /// What the times given so far lack, once the assumed order has proved wrong.
    pub correction: f64,
    ticks_per_second: f64,
    last_date: Option<(WrittenDate, f64)>,
    first_offset: Option<f64>,
    last_offset: Option<f64>,
    /// When the offset from UTC changed, and by how much.
    pub offset_changes: Vec<(f64, f64)>,
    pub has_date: bool,
}

impl Written {
    fn new(
        column: usize,
        date_column: Option<usize>,
        stamps: &[Stamp],
        layout: &Layout,
        options: &ReadOptions,
    ) -> Self {
        let mut dates = stamps.iter().filter_map(|stamp| stamp.date);
        let first_date = dates.clone().next();
        let declared =
            layout.preamble.iter().find_map(|line| match line.split_once("date format ")?.1.as_bytes().first()? {
                b'd' => Some(DateOrder::DayFirst),
                b'm' => Some(DateOrder::MonthFirst),
                _ => None,
            });
        let order = dates.find_map(WrittenDate::evident_order).or(options.date_order).or(declared);
        let doubt = first_date.filter(|date| order.is_none() && matches!(date, WrittenDate::EitherOrder { .. }));
        let most_ticks = stamps.iter().map(|stamp| stamp.ticks).max().unwrap_or(0);
        let first_offset = stamps.first().and_then(|stamp| stamp.utc_offset);
        Self {
            column,
            date_column,
            order: order.unwrap_or(DateOrder::DayFirst),
            doubt,
            correction: 0.0,
            ticks_per_second: 10_f64.powi(most_ticks.max(999).ilog10() as i32 + 1),
            last_date: None,
            first_offset,
            last_offset: first_offset,
            offset_changes: Vec::new(),
            has_date: first_date.is_some(),
        }
    }

    fn stamp<'a>(column: usize, date_column: Option<usize>, cell: impl Fn(usize) -> &'a [u8]) -> Option<Stamp> {
        let stamp = Stamp::parse(cell(column)).filter(|stamp| stamp.seconds.is_some())?;
        Some(Stamp { date: stamp.date.or_else(|| Stamp::parse(cell(date_column?))?.date), ..stamp })
    }

    /// Whether the times are local, and so may jump when the clocks change.
    pub fn is_local(&self) -> bool {
        self.first_offset.is_none()
    }

    fn kind(&self, options: &ReadOptions) -> ClockKind {
        match self.first_offset {
            _ if !self.has_date => ClockKind::Daily,
            Some(0.0) => ClockKind::Universal(options.time_zone.clone()),
            offset => ClockKind::Local(offset),
        }
    }

    /// On the clock of the first row, whatever the offset from UTC does later.
    fn seconds(&mut self, stamp: Stamp) -> Result<Option<f64>, Fault> {
        let midnight = match (stamp.date, self.last_date) {
            (None, _) if self.has_date => return Ok(None),
            (None, _) => 0.0,
            (Some(date), Some((last, midnight))) if date == last => midnight,
            (Some(date), _) => {
                self.settle_order(date)?;
                let Some(midnight) = date.midnight(self.order) else { return Ok(None) };
                self.last_date.insert((date, midnight - self.correction)).1
            }
        };
        let mut seconds = midnight + stamp.seconds.unwrap_or(0.0) + f64::from(stamp.ticks) / self.ticks_per_second;
        if let (Some(first), Some(last), Some(offset)) = (self.first_offset, self.last_offset, stamp.utc_offset) {
            seconds += first - offset;
            if offset != last && self.offset_changes.len() < 100 {
                self.offset_changes.push((seconds, offset - last));
                self.last_offset = Some(offset);
            }
        }
        Ok(Some(seconds))
    }

    /// The second date of a file tells the order: only one reading puts it soon after the first.
    fn settle_order(&mut self, date: WrittenDate) -> Result<(), Fault> {
        let Some(first) = self.doubt.filter(|&first| first != date) else { return Ok(()) };
        let follows = |order| {
            date.midnight(order)
                .zip(first.midnight(order))
                .is_some_and(|(then, start)| (0.0..20.0 * DAY).contains(&(then - start)))
        };
        let order = [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter().find(|&order| follows(order));
        let order = date.evident_order().or(order).ok_or(Fault::DateOrder)?;
        self.correction =
            first.midnight(order).zip(first.midnight(self.order)).map_or(0.0, |(right, assumed)| right - assumed);
        (self.order, self.doubt) = (order, None);
        Ok(())
    }
}

/// A column that may give the time.
struct Candidate {
    timing: Timing,
    /// The first row's time.
    first: f64,
    /// None if it does not advance at a rate that a sensor could have.
    pace: Option<Pace>,
    /// Lower is better.
    rank: [bool; 6],
    /// If its numbers are dates: what the clock reads at the first row.
    numeric_clock: Option<(ClockKind, f64)>,
    warning: Option<String>,
}

impl Candidate {
    fn judge(
        layout: &Layout,
        rows: &[Vec<&[u8]>],
        column: usize,
        name: &Name,
        options: &ReadOptions,
    ) -> Result<Option<Self>, Fault> {
        let joined = name.joined();
        let is_of_another_sensor = ["location", "gps", "pedometer", "altimeter", "activity", "battery", "zone"]
            .iter()
            .any(|word| joined.contains(word));
        if is_of_another_sensor || name.label_rank().is_some() {
            return Ok(None);
        }
        let is_date = |other: &usize| Stamp::parse(cell(&rows[0], *other)).is_some_and(|stamp| stamp.seconds.is_none());
        let date_column = (0..layout.names.len()).find(is_date);
        let stamp = |row: &Vec<&[u8]>| Written::stamp(column, date_column, |index| cell(row, index));
        let is_written = rows.iter().take(20).any(|row| stamp(row).is_some());
        let stamps: Vec<Stamp> = rows.iter().filter(|_| is_written).filter_map(stamp).collect();
        let (mut warning, mut numeric_clock) = (None, None);
        let timing = if 2 * stamps.len() > rows.len() {
            Timing::Written(Written::new(column, date_column, &stamps, layout, options))
        } else if name.is_time() {
            let values: Vec<f64> = rows.iter().filter_map(|row| layout.dialect.number(cell(row, column))).collect();
            let Some(pace) = Pace::of(&values)?.filter(|_| 2 * values.len() > rows.len()) else { return Ok(None) };
            let Some(unit_seconds) = numeric_unit(name, values[0], pace, options, &mut warning)? else {
                return Ok(None);
            };
            numeric_clock = match from_serial_days(values[0]) {
                Some(seconds) if unit_seconds == DAY => Some((ClockKind::Local(None), seconds)),
                _ if epoch_unit(values[0] * unit_seconds) == Some(1.0) => {
                    Some((ClockKind::Universal(options.time_zone.clone()), values[0] * unit_seconds))
                }
                _ => None,
            };
            Timing::Number { column, unit_seconds }
        } else {
            return Ok(None);
        };
        let mut trial = timing.clone();
        let times: Vec<f64> =
            rows.iter().filter_map(|row| trial.read_row(row, layout.dialect).transpose()).collect::<Result<_, _>>()?;
        let Some(&first) = times.first() else { return Ok(None) };
        let pace = Pace::of(&times)?.filter(|pace| (5e-5..=2.0).contains(&pace.step));
        let sensor = sensor_in(&joined);
        let rank = [
            pace.is_none_or(|pace| pace.tick.is_some()),
            !sensor.is_some_and(|sensor| sensor.is_acceleration()),
            sensor.is_some(),
            numeric_clock.is_none(),
            warning.is_some(),
            matches!(timing, Timing::Written(_)),
        ];
        Ok(Some(Self { timing, first, pace, rank, numeric_clock, warning }))
    }
}

/// Seconds in one unit of a numeric column. None if it only counts rows.
fn numeric_unit(
    name: &Name,
    first: f64,
    pace: Pace,
    options: &ReadOptions,
    warning: &mut Option<String>,
) -> Result<Option<f64>, Fault> {
    let is_plausible = |unit: &f64| (1.0 / 1500.0..1.0 / 1.5).contains(&(pace.step * unit));
    if let Some(unit) = options.time_unit.or(name.time_unit()) {
        let is_possible = (5e-5..=2.0).contains(&(pace.step * unit.seconds()));
        return if is_possible {
            Ok(Some(unit.seconds()))
        } else {
            Err(Fault::ImpossibleRate { rate_hz: 1.0 / (pace.step * unit.seconds()) })
        };
    }
    if name.joined() == "sampletimefine" {
        // Xsens DOT counts microseconds, and the MT series ticks of 10 kHz.
        return Ok(Some(if pace.step > 2000.0 { 1e-6 } else { 1e-4 }));
    }
    if let Some(unit) = epoch_unit(first).filter(is_plausible) {
        return Ok(Some(unit));
    }
    if from_serial_days(first).is_some() && pace.step < 1e-5 {
        return Ok(Some(DAY));
    }
    if pace.step == 1.0 {
        return Err(Fault::TimeCountsRows);
    }
    let units = [(1.0, "seconds"), (1e-3, "milliseconds"), (1e-6, "microseconds"), (1e-9, "nanoseconds")];
    let (unit, unit_name) = units
        .into_iter()
        .find(|(unit, _)| is_plausible(unit))
        .ok_or(Fault::ImpossibleRate { rate_hz: 1.0 / pace.step })?;
    if options.rate_hz.is_some_and(|rate| !(0.1..10.0).contains(&(rate * pace.step * unit))) {
        return Ok(None);
    }
    if unit != 1.0 {
        *warning = Some(format!(
            "time is taken to be in {unit_name}, which gives {:.1} Hz; --time-unit settles it",
            1.0 / (pace.step * unit)
        ));
    }
    Ok(Some(unit))
}

/// Empty past the end of a short row.
pub fn cell<'a>(row: &[&'a [u8]], column: usize) -> &'a [u8] {
    row.get(column).copied().unwrap_or_default()
}
