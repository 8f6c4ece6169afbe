//! What a user can say about recordings when the files do not. Every command that reads any takes these.

use clap::{Args, ValueEnum};

#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Reading recordings", about = None, long_about = None)]
pub struct ReadOptions {
    /// Samples a second: of files without timestamps, and the rate that a new model is trained at
    #[arg(long = "rate", value_name = "HZ", value_parser = parse_rate)]
    pub rate_hz: Option<f64>,
    /// Unit of acceleration [default: from the header, else from the size of gravity]
    #[arg(long, value_name = "UNIT", ignore_case = true)]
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

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum AccelUnit {
    G,
    #[value(name = "m/s2", aliases = ["m/s^2", "m/s²", "ms2", "mps2"])]
    MetresPerSecondSquared,
    #[value(name = "mg")]
    MilliG,
    #[value(name = "g/64")]
    SixtyFourthG,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum GyroUnit {
    #[value(name = "rad/s")]
    RadiansPerSecond,
    #[value(name = "deg/s", aliases = ["dps", "°/s"])]
    DegreesPerSecond,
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

fn parse_encoding(name: &str) -> Result<&'static encoding_rs::Encoding, &'static str> {
    encoding_rs::Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("expected a name such as utf-8, utf-16le, windows-1252 or shift_jis")
}
