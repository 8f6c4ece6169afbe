//! What a column holds, from its name. These are rules over words, not a list of apps.

use super::sample::Sensor;
use super::text::fold;
use crate::{AccelUnit, GyroUnit, TimeUnit};

/// A column's name, taken apart.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Name {
    /// In lower case, without the unit.
    pub words: Vec<String>,
    pub unit: Option<Unit>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unit {
    Accel(AccelUnit),
    Gyro(GyroUnit),
    Time(TimeUnit),
    Magnetic,
}

/// Three columns whose names differ only in x, y and z.
#[derive(Clone, Debug, PartialEq)]
pub struct Triad {
    /// The name without its axis, in letters and digits alone.
    pub stem: String,
    pub unit: Option<Unit>,
    pub columns: [usize; 3],
}

impl Name {
    pub fn parse(cell: &[u8]) -> Self {
        let text = fold(cell);
        let (mut outside, mut unit) = (text.clone(), None);
        if let (Some(open), Some(close)) = (text.find(['(', '[']), text.rfind([')', ']'])) {
            let inside = text.get(open + 1..close).unwrap_or_default();
            if !matches!(inside, "x" | "y" | "z") && open < close {
                (outside, unit) = (format!("{} {}", &text[..open], &text[close + 1..]), Unit::parse(inside));
            }
        }
        let mut words: Vec<String> = outside
            .split(|letter: char| !letter.is_alphanumeric())
            .filter(|word| !word.is_empty())
            .map(String::from)
            .collect();
        // A unit without brackets, as in `acc_x_m_s2` and `time in ms`.
        for count in (1..words.len().min(4)).rev() {
            if unit.is_none() {
                unit = Unit::parse(&words[words.len() - count..].join("/"));
                words.truncate(words.len() - if unit.is_some() { count } else { 0 });
            }
        }
        Self { words, unit }
    }

    pub fn joined(&self) -> String {
        self.words.concat()
    }

    /// The ways to read an axis out of this name, each with what remains.
    fn axes(&self) -> Vec<(usize, String)> {
        let axis = |word: &str| ["x", "y", "z"].iter().position(|axis| *axis == word);
        if let Some(at) = self.words.iter().rposition(|word| axis(word).is_some()) {
            let rest = self.words[..at].concat() + &self.words[at + 1..].concat();
            return axis(&self.words[at]).map(|axis| (axis, rest)).into_iter().collect();
        }
        let joined = self.joined();
        let letters = joined.match_indices(['x', 'y', 'z']).rev().take(4);
        letters
            .filter_map(|(at, letter)| Some((axis(letter)?, format!("{}{}", &joined[..at], &joined[at + 1..]))))
            .collect()
    }

    /// Lower for a likelier column of labels.
    pub fn label_rank(&self) -> Option<usize> {
        let joined = self.joined();
        LABEL_NAMES.iter().position(|name| Some(*name) == joined.strip_suffix('s') || *name == joined)
    }

    pub fn is_time(&self) -> bool {
        let joined = self.joined();
        matches!(joined.as_str(), "t" | "ts" | "s" | "sec" | "secs" | "ms" | "ns" | "us" | "utc")
            || TIME_WORDS.iter().any(|word| joined.contains(word))
            || matches!(self.unit, Some(Unit::Time(_)))
    }

    /// The unit of a time column, which its name may spell out.
    pub fn time_unit(&self) -> Option<TimeUnit> {
        if let Some(Unit::Time(unit)) = self.unit {
            return Some(unit);
        }
        let joined = self.joined();
        let units = [
            (["milli", "ms"], TimeUnit::Milliseconds),
            (["micro", "us"], TimeUnit::Microseconds),
            (["nano", "ns"], TimeUnit::Nanoseconds),
            (["second", "sec"], TimeUnit::Seconds),
        ];
        let is_named = |[long, short]: [&str; 2]| {
            let after_time = ["time", "stamp"].iter().any(|word| joined.ends_with(&format!("{word}{short}")));
            joined.contains(long) || after_time || self.words.iter().any(|word| word == short)
        };
        units.into_iter().find(|&(names, _)| is_named(names)).map(|(_, unit)| unit)
    }
}

impl Unit {
    /// `text` is in lower case. A wrongly decoded ², ° or µ does no harm.
    pub fn parse(text: &str) -> Option<Self> {
        let is_marked = !text.is_ascii();
        let plain: String = text.chars().filter(|letter| letter.is_ascii_alphanumeric() || *letter == '/').collect();
        Some(match plain.as_str() {
            "m/s2" | "m/s/2" | "m/s/s" | "ms2" | "mss" | "mps2" | "m/sec2" | "m/ss" => {
                Self::Accel(AccelUnit::METRES_PER_SECOND_SQUARED)
            }
            "m/s" if is_marked => Self::Accel(AccelUnit::METRES_PER_SECOND_SQUARED),
            "g" | "gs" | "gforce" => Self::Accel(AccelUnit::G),
            "mg" | "millig" => Self::Accel(AccelUnit::MILLI_G),
            "rad/s" | "rad/sec" | "rads" | "rads1" | "radps" | "radians/s" => Self::Gyro(GyroUnit::RadiansPerSecond),
            "deg/s" | "deg/sec" | "degs" | "dps" | "degrees/s" | "degree/s" | "/s" | "/sec" => {
                Self::Gyro(GyroUnit::DegreesPerSecond)
            }
            "s" if is_marked => Self::Time(TimeUnit::Microseconds),
            "s" | "sec" | "secs" | "seconds" => Self::Time(TimeUnit::Seconds),
            "ms" | "msec" | "msecs" | "millis" | "milliseconds" => Self::Time(TimeUnit::Milliseconds),
            "us" | "usec" | "microseconds" => Self::Time(TimeUnit::Microseconds),
            "ns" | "nsec" | "nanoseconds" => Self::Time(TimeUnit::Nanoseconds),
            "t" | "ut" | "gauss" | "localflux" => Self::Magnetic,
            _ => return None,
        })
    }
}

impl Triad {
    /// Whether the columns are just x, y and z, so that only a unit or the file's name can tell the sensor.
    pub fn is_bare(&self) -> bool {
        matches!(self.stem.as_str(), "" | "axis" | "value" | "values" | "val" | "raw" | "data")
    }

    /// `all` is every triad of the file, and `file_name` is in lower case.
    pub fn sensor(&self, all: &[Self], file_name: &str) -> Option<Sensor> {
        let named = match self.stem.as_str() {
            _ if self.is_bare() => sensor_in_file_name(file_name),
            "a" => Some(Sensor::Accel),
            "w" => Some(Sensor::Gyro),
            "b" | "m" => Some(Sensor::Magnetic),
            "g" if all.iter().any(|other| other.stem == "a" || sensor_in(&other.stem) == Some(Sensor::Accel)) => {
                Some(Sensor::Gyro)
            }
            "g" => sensor_in_file_name(file_name).or(Some(Sensor::Accel)),
            stem if ["bias", "drift", "offset", "accuracy", "angularacc"].iter().any(|word| stem.contains(word)) => {
                return None;
            }
            stem => sensor_in(stem),
        };
        match self.unit {
            Some(Unit::Gyro(_)) => Some(Sensor::Gyro),
            Some(Unit::Magnetic) => Some(Sensor::Magnetic),
            Some(Unit::Accel(_)) => named.filter(|sensor| sensor.is_acceleration()).or(Some(Sensor::Accel)),
            _ => named.or(self.is_bare().then_some(Sensor::Accel)),
        }
    }
}

/// The complete triads among `names`, from left to right.
pub fn triads(names: &[Name]) -> Vec<Triad> {
    let mut partial: Vec<(String, Option<Unit>, [Option<usize>; 3])> = Vec::new();
    for (column, name) in names.iter().enumerate() {
        for (axis, stem) in name.axes() {
            let open = partial.iter().position(|(known, _, columns)| *known == stem && columns[axis].is_none());
            let index = open.unwrap_or_else(|| {
                partial.push((stem, None, [None; 3]));
                partial.len() - 1
            });
            partial[index].1 = partial[index].1.or(name.unit);
            partial[index].2[axis] = Some(column);
        }
    }
    partial
        .into_iter()
        .filter_map(|(stem, unit, [x, y, z])| Some(Triad { stem, unit, columns: [x?, y?, z?] }))
        .collect()
}

/// The sensor that `text`, in lower case and without spaces, speaks of.
pub fn sensor_in(text: &str) -> Option<Sensor> {
    let has = |words: &[&str]| words.iter().any(|word| text.contains(word));
    let is_acceleration = has(ACCEL_WORDS) || text == "gf";
    if has(GYRO_WORDS) {
        Some(Sensor::Gyro)
    } else if has(&["magn", "compass"]) || text.starts_with("mag") || text.ends_with("mag") || has(&["magcal"]) {
        Some(Sensor::Magnetic)
    } else if has(&["linear", "linéaire", "lineal"])
        || (is_acceleration && has(&["linacc", "free", "user", "body", "without", "dynamic"]))
    {
        Some(Sensor::Linear)
    } else if has(&["grav", "schwerkraft"]) && !has(&["including", "with"]) {
        Some(Sensor::Gravity)
    } else {
        is_acceleration.then_some(Sensor::Accel)
    }
}

/// Only words that start with a sensor's name count: `vaccine_study.csv` names none, nor does `maggie.csv`.
fn sensor_in_file_name(file_name: &str) -> Option<Sensor> {
    let words = file_name.split(|letter: char| !letter.is_alphabetic()).filter(|word| is_sensor_word(word));
    sensor_in(&words.collect::<String>())
}

/// Whether a word of a file's name tells one sensor's file from another's.
pub fn is_sensor_word(word: &str) -> bool {
    let starts = [
        "accel",
        "accél",
        "acel",
        "gyro",
        "giro",
        "magnet",
        "gravit",
        "linear",
        "totalacc",
        "useracc",
        "beschleunigung",
    ];
    ["acc", "gyr", "mag", "grav", "total", "with", "without", "g", "uncalibrated", "rotationrate"].contains(&word)
        || starts.iter().any(|start| word.starts_with(start))
}

const ACCEL_WORDS: &[&str] = &["acc", "acel", "gforce", "beschleunigung", "versnelling", "ускорен", "加速度", "가속도"];
const GYRO_WORDS: &[&str] = &[
    "gyr",
    "giro",
    "rotationrate",
    "angularv",
    "angularr",
    "angvel",
    "omega",
    "drehrate",
    "гироскоп",
    "角速度",
    "陀螺",
    "자이로",
];
const TIME_WORDS: &[&str] = &[
    "time",
    "epoc",
    "elapsed",
    "date",
    "second",
    "milli",
    "micros",
    "nanos",
    "clock",
    "unix",
    "zeit",
    "datum",
    "temps",
    "tiempo",
    "tempo",
    "tijd",
    "время",
    "时间",
    "時間",
    "時刻",
    "시간",
];
const LABEL_NAMES: &[&str] = &[
    "label",
    "activitylabel",
    "activityname",
    "activity",
    "activitytype",
    "class",
    "classlabel",
    "annotation",
    "groundtruth",
    "gt",
    "activityid",
    "aktivität",
    "activité",
    "actividad",
];
