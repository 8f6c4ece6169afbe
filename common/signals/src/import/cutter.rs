//! Samples in, windows out. Files and live streams go through the same one, so they give the same windows.

use super::resample::{Resampler, Values};
use super::sample::{FIRST_OTHER_SLOT, SLOTS, Sample, Sensor, Track};
use crate::{Error, Result, WindowFormat};

/// Resamples each sensor, joins them by time, and cuts windows wherever all of them are unbroken.
pub struct Cutter {
    format: WindowFormat,
    tracks: Vec<(Track, Resampler)>,
    /// For each channel, its track and its axis there.
    channels: Vec<(usize, usize)>,
    /// How many points one sensor may be ahead of a silent one.
    most_waiting: usize,
    /// `[channel, time]`, of which the first `filled` samples are in.
    window: Vec<f32>,
    filled: usize,
    next_index: i64,
    continues_chain: bool,
}

pub struct Window<'a> {
    /// `[channel, time]`
    pub values: &'a [f32],
    pub start_seconds: f64,
    /// False for the first window, and for the first after a gap.
    pub continues_chain: bool,
}

impl Cutter {
    /// For samples made by [`Sample::new`], which come at about `source_rate_hz`.
    pub fn new(format: &WindowFormat, source_rate_hz: f64) -> Result<Self> {
        format.check()?;
        if !(format.rate_hz * SLOWEST_SHARE..=10_000.0).contains(&source_rate_hz) {
            let allowed = "from a third of the model's rate to 10000 Hz";
            return Err(Error::Setting { setting: "the sensor's rate", value: source_rate_hz.to_string(), allowed });
        }
        let tracks = [Sensor::Accel, Sensor::Gyro]
            .map(|sensor| Track { slot: sensor.slot(), step_seconds: 1.0 / source_rate_hz });
        Self::for_tracks(format, &tracks)
    }

    pub(crate) fn for_tracks(format: &WindowFormat, offered: &[Track]) -> Result<Self> {
        let mut tracks: Vec<(Track, Resampler)> = Vec::new();
        let mut channels = Vec::new();
        for (channel, (slot, axis)) in format.channels.iter().zip(channel_slots(&format.channels)?) {
            let unknown = || Error::Setting {
                setting: "a channel of the model",
                value: channel.clone(),
                allowed: "of acc or gyro",
            };
            let &track = offered.iter().find(|track| track.slot == slot).ok_or_else(unknown)?;
            let index = tracks.iter().position(|known| known.0 == track).unwrap_or(tracks.len());
            if index == tracks.len() {
                tracks.push((track, Resampler::new(track, format.rate_hz)));
            }
            channels.push((index, axis));
        }
        let longest_step = tracks.iter().map(|(track, _)| track.longest_step()).fold(0.0, f64::max);
        Ok(Self {
            format: format.clone(),
            tracks,
            channels,
            most_waiting: ((longest_step + 30.0) * format.rate_hz) as usize,
            window: vec![0.0; format.values()],
            filled: 0,
            next_index: 0,
            continues_chain: false,
        })
    }

    /// Take every window that is ready, with [`Self::next_window`], before pushing again.
    #[inline]
    pub fn push(&mut self, sample: &Sample) {
        for (track, resampler) in &mut self.tracks {
            if !sample.values[track.slot].is_nan() && sample.seconds.abs() < 1e11 {
                let mut values: Values = [sample.values[track.slot], 0.0, 0.0, 0.0];
                if track.slot < FIRST_OTHER_SLOT {
                    (values[1], values[2]) = (sample.values[track.slot + 1], sample.values[track.slot + 2]);
                }
                while resampler.ready.len() > self.most_waiting {
                    resampler.ready.pop_front();
                }
                resampler.push(sample.seconds, values);
            }
        }
    }

    /// No more samples will come, so a last window may be ready.
    pub fn finish(&mut self) {
        self.tracks.iter_mut().for_each(|(_, resampler)| resampler.end_run());
    }

    #[inline]
    pub fn next_window(&mut self) -> Option<Window<'_>> {
        let (length, hop) = (self.format.length, self.format.hop);
        if self.filled == length {
            self.window.chunks_exact_mut(length).for_each(|channel| channel.copy_within(hop.., 0));
            (self.filled, self.continues_chain) = (length - hop, true);
        }
        while self.filled < length {
            let index = self.next_shared_index()?;
            if index != self.next_index {
                (self.filled, self.continues_chain) = (0, false);
            }
            for (channel, &(track, axis)) in self.channels.iter().enumerate() {
                self.window[channel * length + self.filled] = self.tracks[track].1.ready[0].1[axis];
            }
            self.tracks.iter_mut().for_each(|(_, resampler)| _ = resampler.ready.pop_front());
            (self.filled, self.next_index) = (self.filled + 1, index + 1);
        }
        let start_seconds = (self.next_index - length as i64) as f64 / self.format.rate_hz;
        Some(Window { values: &self.window, start_seconds, continues_chain: self.continues_chain })
    }

    /// Samples dropped for coming no later than the one before.
    pub(crate) fn repeats(&self) -> u64 {
        self.tracks[0].1.repeats
    }

    /// Drops points until every track has the same one first.
    #[inline]
    fn next_shared_index(&mut self) -> Option<i64> {
        let (mut latest, mut agreeing) = (i64::MIN, 0);
        while agreeing < self.tracks.len() {
            let ready = &mut self.tracks[agreeing].1.ready;
            let index = ready.front()?.0;
            if index < latest {
                ready.pop_front();
            } else {
                agreeing = if index == latest || agreeing == 0 { agreeing + 1 } else { 0 };
                latest = index;
            }
        }
        Some(latest)
    }
}

/// For each channel, the slot of its track and its axis.
pub(crate) fn channel_slots(channels: &[String]) -> Result<Vec<(usize, usize)>> {
    let mut other_slots = FIRST_OTHER_SLOT..SLOTS;
    let slot = |channel: &String| {
        Sensor::of_channel(channel)
            .map(|(sensor, axis)| (sensor.slot(), axis))
            .or_else(|| Some((other_slots.next()?, 0)))
    };
    let too_many = || Error::Setting {
        setting: "the list of channels",
        value: channels.join(","),
        allowed: "the sensors and at most 9 other columns",
    };
    channels.iter().map(slot).collect::<Option<_>>().ok_or_else(too_many)
}

/// Of the model's rate. A slower sensor has lost too much of the movement.
pub(crate) const SLOWEST_SHARE: f64 = 1.0 / 3.0;
