//! The shape of a window.

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// What a window holds. Accelerations are in g, gravity included, and rotation rates in rad/s.
///
/// Three channels in a row named `NAME_x`, `NAME_y` and `NAME_z` are the axes of one sensor.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WindowFormat {
    pub channels: Vec<String>,
    pub rate_hz: f64,
    /// Samples in a window.
    pub length: usize,
    /// Samples from the start of one window to the start of the next.
    pub hop: usize,
}

impl WindowFormat {
    /// An accelerometer and a gyroscope, in windows of 128 samples that overlap by half.
    pub fn inertial(rate_hz: f64) -> Self {
        let channels = ["acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"].map(String::from).into();
        Self { channels, rate_hz, length: 128, hop: 64 }
    }

    /// Refuses sizes that nothing can be cut or described at. Call it on any format from a file or a peer.
    pub fn check(&self) -> Result<()> {
        let refuse =
            |setting, value: &dyn ToString, allowed| Err(Error::Setting { setting, value: value.to_string(), allowed });
        if !(1..=64).contains(&self.channels.len()) {
            return refuse("the number of channels", &self.channels.len(), "from 1 to 64");
        }
        if !(1.0..=10_000.0).contains(&self.rate_hz) {
            return refuse("the rate", &self.rate_hz, "from 1 to 10000 Hz");
        }
        if !(32..=2048).contains(&self.length) {
            return refuse("the window", &self.length, "from 32 to 2048 samples");
        }
        if !(1..=self.length).contains(&self.hop) {
            return refuse("the hop", &self.hop, "from 1 sample to the window's length");
        }
        Ok(())
    }

    /// Numbers in one window.
    pub fn values(&self) -> usize {
        self.channels.len() * self.length
    }

    pub fn window_seconds(&self) -> f64 {
        self.length as f64 / self.rate_hz
    }

    pub fn hop_seconds(&self) -> f64 {
        self.hop as f64 / self.rate_hz
    }

    /// The first channel and the name of each three-axis sensor.
    pub(crate) fn triads(&self) -> impl Iterator<Item = (usize, &str)> {
        self.channels.windows(3).enumerate().filter_map(|(first, axes)| {
            let sensor = axes[0].strip_suffix("_x")?;
            (axes[1].strip_suffix("_y")? == sensor && axes[2].strip_suffix("_z")? == sensor).then_some((first, sensor))
        })
    }

    /// `samples` of a 128-sample window, scaled to this length.
    pub(crate) fn scaled(&self, samples: usize) -> usize {
        ((samples * self.length + 64) / 128).max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn triads_are_found_among_other_channels() {
        let channels = ["pulse", "acc_x", "acc_y", "acc_z", "mag_x", "gyro_y", "gyro_z"].map(String::from).into();
        let format = WindowFormat { channels, ..WindowFormat::inertial(50.0) };
        assert_eq!(format.triads().collect::<Vec<_>>(), [(1, "acc")]);
    }

    #[test]
    fn impossible_sizes_are_refused() {
        let usual = WindowFormat::inertial(50.0);
        usual.check().unwrap();
        assert!(WindowFormat { rate_hz: f64::NAN, ..usual.clone() }.check().is_err());
        assert!(WindowFormat { length: usize::MAX, ..usual.clone() }.check().is_err());
        assert!(WindowFormat { hop: 0, ..usual.clone() }.check().is_err());
        assert!(WindowFormat { channels: Vec::new(), ..usual }.check().is_err());
    }
}
