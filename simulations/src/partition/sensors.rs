//! Sensor skew: each wearer's device differs from the coordinator's in a way of its own, for the whole recording.

use capmatch_signals::{Wearer, WindowFormat, Windows};
use rand::RngExt;
use rand::rngs::ChaCha20Rng;
use rand_distr::{Distribution, StandardNormal, UnitSphere};

use super::Context;
use super::kind::{Effect, Kind, Value};
use crate::Error;

pub(super) const TILT: Kind = Kind {
    check: |population, _| match triads(&population.format)[..] {
        [] => Err(Error::NothingToTilt { channels: population.format.channels.clone() }),
        _ => Ok(()),
    },
    ..Kind::new("tilt", Value::Number("DEGREES", 0.0..=180.0), Effect::Alter(tilt))
};
pub(super) const GAIN: Kind = Kind::new("gain", Value::Number("SHARE", 0.0..=0.9), Effect::Alter(gain));
pub(super) const NOISE: Kind = Kind::new("noise", Value::Number("DEVIATION", 0.0..=10.0), Effect::Alter(noise));
pub(super) const RATE: Kind = Kind::new("rate", Value::Number("SHARE", 0.01..=1.0), Effect::Alter(rate));

/// Turned about an axis of its own.
fn tilt(wearer: &Wearer, degrees: f64, _: &Context, rng: &mut ChaCha20Rng) -> Wearer {
    let (axis, triads) = (UnitSphere.sample(rng), triads(wearer.windows.format()));
    let (sine, cosine) = (degrees as f32).to_radians().sin_cos();
    rewrite(wearer, |window, length| {
        for (triad, time) in triads.iter().flat_map(|triad| (0..length).map(move |time| (triad, time))) {
            let places = triad.map(|channel| channel * length + time);
            let turned = turn(places.map(|place| window[place]), axis, sine, cosine);
            places.into_iter().zip(turned).for_each(|(place, value)| window[place] = value);
        }
    })
}

/// Each channel reads up to `share` too high or too low.
fn gain(wearer: &Wearer, share: f64, _: &Context, rng: &mut ChaCha20Rng) -> Wearer {
    let channels = wearer.windows.format().channels.iter();
    let gains: Vec<f32> = channels.map(|_| 1.0 + rng.random_range(-share..=share) as f32).collect();
    rewrite(wearer, |window, length| {
        for (channel, gain) in window.chunks_mut(length).zip(&gains) {
            channel.iter_mut().for_each(|value| *value *= gain);
        }
    })
}

/// White noise, in g or rad/s.
fn noise(wearer: &Wearer, deviation: f64, _: &Context, rng: &mut ChaCha20Rng) -> Wearer {
    rewrite(wearer, |window, _| {
        window.iter_mut().for_each(|value| *value += deviation as f32 * rng.sample::<f32, _>(StandardNormal));
    })
}

/// Sampled at between `lowest` of the rate and all of it, then interpolated back.
fn rate(wearer: &Wearer, lowest: f64, _: &Context, rng: &mut ChaCha20Rng) -> Wearer {
    let share = rng.random_range(lowest..=1.0) as f32;
    rewrite(wearer, |window, length| window.chunks_mut(length).for_each(|channel| coarsen(channel, share)))
}

/// The x, y and z channels of each three-axis sensor.
fn triads(format: &WindowFormat) -> Vec<[usize; 3]> {
    let place = |sensor: &str, axis: char| format.channels.iter().position(|name| *name == format!("{sensor}{axis}"));
    (format.channels.iter().filter_map(|name| name.strip_suffix('x')))
        .filter_map(|sensor| Some([place(sensor, 'x')?, place(sensor, 'y')?, place(sensor, 'z')?]))
        .collect()
}

/// `change` is given each window and its length in samples.
fn rewrite(wearer: &Wearer, mut change: impl FnMut(&mut [f32], usize)) -> Wearer {
    let windows = &wearer.windows;
    let mut changed = Windows::new(windows.format().clone());
    for chain in windows.chains() {
        for row in chain.clone() {
            let mut window = windows.window(row).to_vec();
            change(&mut window, windows.format().length);
            changed.push(&window, row > chain.start);
        }
    }
    Wearer { name: wearer.name.clone(), windows: changed, labels: wearer.labels.clone() }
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
