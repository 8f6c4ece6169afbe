//! What a user can say about recordings when the files do not. Every command that reads any takes these.

use std::fmt;
use std::str::FromStr;

use clap::{Args, ValueEnum};
use jiff::tz::{Offset, TimeZone};

use crate::GRAVITY;
use crate::import::dates::utc_offset;

#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Reading recordings", about = None, long_about = None)]
pub struct ReadOptions {
    /// Samples a second: of files without timestamps, and the rate that a new model is trained at
    #[arg(long = "rate", value_name = "HZ", value_parser = parse_rate)]
    pub rate_hz: Option<f64>,
    /// Unit of acceleration: g, m/s2, mg, or raw counts such as g/256 [default: from the header, else from gravity]
    #[arg(long, value_name = "UNIT")]
    pub accel_unit: Option<AccelUnit>,
    /// Unit of rotation rate [default: from the header, else from the size of the values]
    #[arg(long, value_name = "UNIT", ignore_case = true)]
    pub gyro_unit: Option<GyroUnit>,
    /// Unit of a numeric time column [default: from the header, else from the steps]
    #[arg(long, value_name = "UNIT", ignore_case = true)]
    pub time_unit: Option<TimeUnit>,
    /// How to read a date such as 01/02/2024
    #[arg(long, value_name = "ORDER", ignore_case = true)]
    pub date_order: Option<DateOrder>,
    /// The wearer's time zone, such as Europe/Paris or +01:00, for recordings timed in UTC
    #[arg(long, value_name = "ZONE", value_parser = parse_time_zone, allow_hyphen_values = true)]
    pub time_zone: Option<TimeZone>,
    /// Names for the columns in place of the header's, such as time,acc_x,acc_y,acc_z,,label
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub columns: Vec<String>,
    /// Text encoding, such as windows-1251 [default: detected]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    pub encoding: Option<&'static encoding_rs::Encoding>,
    #[arg(skip)]
    pub windows: WindowOptions,
}

/// How a folder of recordings is cut for a new model. A trained model brings its own format.
#[derive(Args, Clone, Debug, Default, PartialEq)]
#[command(next_help_heading = "Reading recordings", about = None, long_about = None)]
pub struct WindowOptions {
    /// Samples in a window; windows overlap by half [default: 128]
    #[arg(long = "window", value_name = "SAMPLES")]
    pub length: Option<usize>,
    /// Sensors (acc, gyro, mag) or other columns to learn from [default: acc, and gyro if every recording has it]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub channels: Vec<String>,
}

/// A unit of acceleration. A negative one turns all three axes round.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct AccelUnit {
    per_g: f64,
}

impl ReadOptions {
    /// A warning, if these ask for another cut of data that has only one.
    pub fn unused_by(&self, data: &str) -> Option<String> {
        (self.windows != WindowOptions::default() || self.rate_hz.is_some())
            .then(|| format!("{data} is always cut alike, so --rate, --window and --channels are not used"))
    }
}

impl AccelUnit {
    pub const G: Self = Self::counts_per_g(1.0);
    pub(crate) const METRES_PER_SECOND_SQUARED: Self = Self::counts_per_g(GRAVITY);
    pub(crate) const MILLI_G: Self = Self::counts_per_g(1000.0);

    pub(crate) const fn counts_per_g(per_g: f64) -> Self {
        Self { per_g }
    }

    /// One of this unit, in g.
    pub(crate) fn g(self) -> f64 {
        1.0 / self.per_g
    }
}

impl FromStr for AccelUnit {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.to_lowercase();
        let (sign, name) = text.strip_prefix('-').map_or((1.0, text.as_str()), |name| (-1.0, name));
        let per_g = match name {
            "g" => Some(1.0),
            "mg" => Some(1000.0),
            "m/s2" | "m/s^2" | "m/s²" | "ms2" | "mps2" | "m_s2" => Some(GRAVITY),
            _ => name
                .strip_prefix("g/")
                .and_then(|counts| counts.parse().ok())
                .filter(|counts| (1e-3..1e9).contains(counts)),
        };
        per_g.map(|per_g| Self::counts_per_g(sign * per_g)).ok_or("expected g, m/s2, mg, or raw counts such as g/256")
    }
}

impl fmt::Display for AccelUnit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.per_g < 0.0 { "-" } else { "" };
        match self.per_g.abs() {
            1.0 => write!(formatter, "{sign}g"),
            GRAVITY => write!(formatter, "{sign}m/s2"),
            1000.0 => write!(formatter, "{sign}mg"),
            counts => write!(formatter, "{sign}g/{counts}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum GyroUnit {
    #[value(name = "rad/s")]
    RadiansPerSecond,
    #[value(name = "deg/s", aliases = ["dps", "°/s"])]
    DegreesPerSecond,
}

impl GyroUnit {
    pub(crate) fn radians_per_second(self) -> f64 {
        if self == Self::DegreesPerSecond { 1_f64.to_radians() } else { 1.0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum TimeUnit {
    #[value(name = "s")]
    Seconds,
    #[value(name = "ms")]
    Milliseconds,
    #[value(name = "us", alias = "µs")]
    Microseconds,
    #[value(name = "ns")]
    Nanoseconds,
}

impl TimeUnit {
    pub(crate) fn seconds(self) -> f64 {
        [1.0, 1e-3, 1e-6, 1e-9][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum DateOrder {
    #[value(name = "dmy")]
    DayFirst,
    #[value(name = "mdy")]
    MonthFirst,
}

fn parse_rate(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|rate| (1.0..=10_000.0).contains(rate)).ok_or("expected a number from 1 to 10000")
}

fn parse_time_zone(name: &str) -> Result<TimeZone, &'static str> {
    let fixed =
        utc_offset(name.as_bytes()).and_then(|seconds| Offset::from_seconds(seconds as i32).ok()).map(TimeZone::fixed);
    fixed
        .or_else(|| TimeZone::get(name).ok())
        .ok_or("expected a name such as Europe/Paris, or an offset such as +01:00")
}

fn parse_encoding(name: &str) -> Result<&'static encoding_rs::Encoding, &'static str> {
    encoding_rs::Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("expected a name such as utf-8, utf-16le, windows-1252 or shift_jis")
}
