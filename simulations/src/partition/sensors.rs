//! Sensor skew: each wearer's device differs from the coordinator's in a way of its own, for the whole recording.

use capmatch_signals::{WindowFormat, Windows};
use rand::{Rng, RngExt};
use rand_distr::{Distribution, StandardNormal, UnitSphere};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Skew {
    /// Turned by this many degrees about an axis of its own.
    Tilt(f64),
    /// Each channel reads up to this share too high or too low.
    Gain(f64),
    /// White noise of this deviation, in g or rad/s.
    Noise(f64),
    /// Sampled at between this share of the rate and all of it, then interpolated back.
    Rate(f64),
}

impl Skew {
    pub fn apply(self, windows: &Windows, rng: &mut impl Rng) -> Windows {
        let format = windows.format();
        let length = format.length;
        match self {
            Self::Tilt(degrees) => {
                let (axis, triads) = (UnitSphere.sample(rng), triads(format));
                let (sine, cosine) = (degrees as f32).to_radians().sin_cos();
                rewrite(windows, |window| {
                    for (triad, time) in triads.iter().flat_map(|triad| (0..length).map(move |time| (triad, time))) {
                        let places = triad.map(|channel| channel * length + time);
                        let turned = turn(places.map(|place| window[place]), axis, sine, cosine);
                        places.into_iter().zip(turned).for_each(|(place, value)| window[place] = value);
                    }
                })
            }
            Self::Gain(share) => {
                let gains: Vec<f32> =
                    format.channels.iter().map(|_| 1.0 + rng.random_range(-share..=share) as f32).collect();
                rewrite(windows, |window| {
                    for (channel, gain) in window.chunks_mut(length).zip(&gains) {
                        channel.iter_mut().for_each(|value| *value *= gain);
                    }
                })
            }
            Self::Noise(deviation) => rewrite(windows, |window| {
                window.iter_mut().for_each(|value| *value += deviation as f32 * rng.sample::<f32, _>(StandardNormal));
            }),
            Self::Rate(lowest) => {
                let share = rng.random_range(lowest..=1.0) as f32;
                rewrite(windows, |window| window.chunks_mut(length).for_each(|channel| coarsen(channel, share)))
            }
        }
    }
}

/// The x, y and z channels of each three-axis sensor.
pub(super) fn triads(format: &WindowFormat) -> Vec<[usize; 3]> {
    let place = |sensor: &str, axis: char| format.channels.iter().position(|name| *name == format!("{sensor}{axis}"));
    (format.channels.iter().filter_map(|name| name.strip_suffix('x')))
        .filter_map(|sensor| Some([place(sensor, 'x')?, place(sensor, 'y')?, place(sensor, 'z')?]))
        .collect()
}

fn rewrite(windows: &Windows, mut change: impl FnMut(&mut [f32])) -> Windows {
    let mut changed = Windows::new(windows.format().clone());
    for chain in windows.chains() {
        for row in chain.clone() {
            let mut window = windows.window(row).to_vec();
            change(&mut window);
            changed.push(&window, row > chain.start);
        }
    }
    changed
}

/// Rodrigues' rotation about a unit axis.
fn turn(vector: [f32; 3], axis: [f32; 3], sine: f32, cosine: f32) -> [f32; 3] {
    let along: f32 = vector.iter().zip(axis).map(|(value, axis)| value * axis).sum();
    std::array::from_fn(|this| {
        let (next, last) = ((this + 1) % 3, (this + 2) % 3);
        let across = axis[next] * vector[last] - axis[last] * vector[next];
        vector[this] * cosine + across * sine + axis[this] * along * (1.0 - cosine)
    })
}

fn coarsen(channel: &mut [f32], share: f32) {
    let count = (channel.len() as f32 * share).ceil() as usize + 1;
    let coarse: Vec<f32> = (0..count).map(|sample| interpolate(channel, sample as f32 / share)).collect();
    for (time, value) in channel.iter_mut().enumerate() {
        *value = interpolate(&coarse, time as f32 * share);
    }
}

fn interpolate(samples: &[f32], position: f32) -> f32 {
    let last = samples.len() - 1;
    let (before, after) = ((position as usize).min(last), (position as usize + 1).min(last));
    samples[before] + (samples[after] - samples[before]) * position.fract()
}
