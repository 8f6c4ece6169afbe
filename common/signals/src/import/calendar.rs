//! From seconds into a recording to the wearer's wall clock.

use jiff::Timestamp;
use jiff::tz::TimeZone;

/// Wall-clock times are seconds since 1970 on the wearer's own clock.
#[derive(Clone, Debug)]
pub struct Calendar {
    /// From each of these seconds into the recording, what to add to get the clock's reading.
    pub(crate) shifts: Vec<(f64, f64)>,
    pub(crate) kind: ClockKind,
}

#[derive(Clone, Debug)]
pub(crate) enum ClockKind {
    /// A time of day, without a date.
    Daily,
    /// A local date and time, this many seconds ahead of UTC if the file says so.
    Local(Option<f64>),
    /// UTC, from a wearer in this zone if it is known.
    Universal(Option<TimeZone>),
}

impl Calendar {
    pub(crate) fn new(kind: ClockKind, reading_at_zero: f64) -> Self {
        Self { shifts: vec![(f64::NEG_INFINITY, reading_at_zero)], kind }
    }

    /// The wall clock at `seconds` into the recording. Without a date, the first day is day 0.
    pub fn wall_seconds(&self, seconds: f64) -> f64 {
        let reading = seconds + self.shifts[self.shifts.partition_point(|shift| shift.0 <= seconds).max(1) - 1].1;
        match self.kind {
            ClockKind::Universal(_) => reading + self.utc_offset(reading).unwrap_or(0.0),
            _ => reading,
        }
    }

    /// The date, such as 2024-03-14, of a day counted on the wall clock. None if the files give no date.
    pub fn date(&self, day: i64) -> Option<String> {
        let midnight = Timestamp::from_second(day.checked_mul(86_400)?).ok().filter(|_| self.has_date())?;
        Some(TimeZone::UTC.to_datetime(midnight).date().to_string())
    }

    /// The wall clock as text, such as 2024-03-14 09:50:00, with the date if there is one.
    pub fn moment(&self, seconds: f64) -> String {
        let wall = self.wall_seconds(seconds).round() as i64;
        let (day, second) = (wall.div_euclid(86_400), wall.rem_euclid(86_400));
        let time = format!("{:02}:{:02}:{:02}", second / 3600, second / 60 % 60, second % 60);
        self.date(day).map_or(time.clone(), |date| format!("{date} {time}"))
    }

    pub(crate) fn has_date(&self) -> bool {
        !matches!(self.kind, ClockKind::Daily)
    }

    /// Whether the wall clock is UTC only because the wearer's zone is unknown.
    pub fn lacks_time_zone(&self) -> bool {
        matches!(self.kind, ClockKind::Universal(None))
    }

    /// How far the wall clock is ahead of UTC at a moment given in UTC.
    pub(crate) fn utc_offset(&self, utc_seconds: f64) -> Option<f64> {
        match &self.kind {
            ClockKind::Daily => None,
            ClockKind::Local(offset) => *offset,
            ClockKind::Universal(None) => Some(0.0),
            ClockKind::Universal(Some(zone)) => {
                Some(zone.to_offset(Timestamp::from_second(utc_seconds as i64).ok()?).seconds().into())
            }
        }
    }

    /// From `seconds` on, the clock reads `change` more than it would have.
    pub(crate) fn shift(&mut self, seconds: f64, change: f64) {
        let from = self.shifts.partition_point(|shift| shift.0 <= seconds).max(1);
        self.shifts.insert(from, (seconds, self.shifts[from - 1].1));
        self.shifts[from..].iter_mut().for_each(|shift| shift.1 += change);
    }
}
