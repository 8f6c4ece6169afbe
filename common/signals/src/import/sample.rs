//! One row of a recording, in seconds, g and rad/s.

/// What some sensors read at one moment.
#[derive(Clone, Copy)]
pub struct Sample {
    pub seconds: f64,
    /// Three for each [`Sensor`], then other columns. NaN where nothing was read.
    pub(crate) values: [f32; SLOTS],
    /// An index into the spellings that its file has shown. Always `None` unless labels were asked for.
    pub(crate) label: Option<u16>,
}

impl Sample {
    /// Acceleration is in g, gravity included, and rotation rate in rad/s.
    pub fn new(seconds: f64, acceleration: Option<[f32; 3]>, rotation_rate: Option<[f32; 3]>) -> Self {
        let mut sample = Self { seconds, values: [f32::NAN; SLOTS], label: None };
        for (sensor, axes) in [(Sensor::Accel, acceleration), (Sensor::Gyro, rotation_rate)] {
            if let Some(axes) = axes.filter(|axes| axes.iter().all(|axis| axis.abs() < LARGEST_VALUE)) {
                sample.set(sensor, axes);
            }
        }
        sample
    }

    /// In g, gravity included.
    pub fn acceleration(&self) -> Option<[f32; 3]> {
        self.axes(Sensor::Accel)
    }

    pub(crate) fn axes(&self, sensor: Sensor) -> Option<[f32; 3]> {
        let axes = [0, 1, 2].map(|axis| self.values[sensor.slot() + axis]);
        (!axes[0].is_nan()).then_some(axes)
    }

    pub(crate) fn set(&mut self, sensor: Sensor, axes: [f32; 3]) {
        self.values[sensor.slot()..][..3].copy_from_slice(&axes);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sensor {
    /// With gravity.
    Accel,
    /// Acceleration without gravity.
    Linear,
    Gravity,
    Gyro,
    Magnetic,
}

impl Sensor {
    pub const ALL: [Self; 5] = [Self::Accel, Self::Linear, Self::Gravity, Self::Gyro, Self::Magnetic];

    /// What its channels' names start with.
    pub fn name(self) -> &'static str {
        ["acc", "linear", "gravity", "gyro", "mag"][self as usize]
    }

    pub fn slot(self) -> usize {
        3 * self as usize
    }

    pub fn is_acceleration(self) -> bool {
        matches!(self, Self::Accel | Self::Linear | Self::Gravity)
    }

    /// The sensor and axis of a channel such as `gyro_y`.
    pub fn of_channel(channel: &str) -> Option<(Self, usize)> {
        let (name, axis) = channel.rsplit_once('_')?;
        Some((
            Self::ALL.into_iter().find(|sensor| sensor.name() == name)?,
            ["x", "y", "z"].iter().position(|known| *known == axis)?,
        ))
    }
}

/// The channels that belong to no [`Sensor`]. The n-th has slot `FIRST_OTHER_SLOT + n`.
pub(crate) fn other_channels(channels: &[String]) -> Vec<String> {
    channels.iter().filter(|channel| Sensor::of_channel(channel).is_none()).cloned().collect()
}

/// `--channels`, with each sensor spelled out as its three axes.
pub(crate) fn stated_channels(names: &[String]) -> Vec<String> {
    let spell = |name: &String| {
        let name = name.trim().to_lowercase();
        Sensor::ALL.into_iter().find(|sensor| sensor.name() == name).map_or(vec![name], axes)
    };
    names.iter().flat_map(spell).collect()
}

pub(crate) fn axes(sensor: Sensor) -> Vec<String> {
    ["x", "y", "z"].map(|axis| format!("{}_{axis}", sensor.name())).into()
}

/// Values that are read together, and how often.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Track {
    pub slot: usize,
    pub step_seconds: f64,
}

impl Track {
    /// A longer step than this is a gap.
    pub fn longest_step(self) -> f64 {
        (5.0 * self.step_seconds).max(0.25)
    }
}

pub(crate) fn magnitude([x, y, z]: [f32; 3]) -> f32 {
    (x * x + y * y + z * z).sqrt()
}

pub(crate) const FIRST_OTHER_SLOT: usize = 15;
pub(crate) const SLOTS: usize = 24;
/// No sensor reads more, and the descriptors of more would overflow.
pub(crate) const LARGEST_VALUE: f32 = 1e6;
/// In rad/s: the range of the usual gyroscope, 2000 deg/s.
pub(crate) const FASTEST_TURN: f32 = 35.0;
