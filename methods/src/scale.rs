//! Brings raw channels to a common scale.

use capmatch_signals::WindowFormat;

use crate::model_file::Stored;
use crate::{Error, Result, Task};

/// Each channel's mean and deviation over the labelled windows, so that a method and its control share them.
#[derive(Clone)]
pub(crate) struct ChannelScale {
    mean: Vec<f32>,
    deviation: Vec<f32>,
}

impl ChannelScale {
    pub fn fit(task: &Task) -> Self {
        let length = task.format.length;
        let moments = (0..task.format.channels.len()).map(|channel| {
            let values = || task.labelled.iter().flat_map(|window| &window[channel * length..][..length]);
            let count = (task.labelled.len() * length) as f64;
            let mean = values().map(|&value| f64::from(value)).sum::<f64>() / count;
            let variance = values().map(|&value| (f64::from(value) - mean).powi(2)).sum::<f64>() / count;
            (mean as f32, (variance.sqrt() as f32).max(LEAST_DEVIATION))
        });
        let (mean, deviation) = moments.unzip();
        Self { mean, deviation }
    }

    pub fn load(stored: &Stored, format: &WindowFormat) -> Result<Self> {
        let read = |name| stored.tensor(name, &[format.channels.len()]).map(<[f32]>::to_vec);
        let scale = Self { mean: read(MEAN)?, deviation: read(DEVIATION)? };
        match scale.deviation.iter().all(|&deviation| deviation >= LEAST_DEVIATION) {
            true => Ok(scale),
            false => Err(Error::damaged("a channel's deviation is too small")),
        }
    }

    pub fn store(&self, stored: &mut Stored) {
        stored.insert(MEAN, &[self.mean.len()], self.mean.clone());
        stored.insert(DEVIATION, &[self.mean.len()], self.deviation.clone());
    }

    /// `[window, channel, time]`, standardised and bounded.
    pub fn apply<'a>(&self, windows: impl IntoIterator<Item = &'a [f32]>) -> Vec<f32> {
        let mut scaled = Vec::new();
        for window in windows {
            let channels = window.chunks_exact(window.len() / self.mean.len());
            for ((channel, mean), deviation) in channels.zip(&self.mean).zip(&self.deviation) {
                scaled.extend(channel.iter().map(|value| ((value - mean) / deviation).clamp(-BOUND, BOUND)));
            }
        }
        scaled
    }
}

const MEAN: &str = "channels.mean";
const DEVIATION: &str = "channels.deviation";
const LEAST_DEVIATION: f32 = 1e-3;
const BOUND: f32 = 20.0;
