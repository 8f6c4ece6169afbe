//! The two augmentations of CapMatch. Both act on the signal, before the descriptors.

use pulp::{Arch, Simd, WithSimd};
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::WindowFormat;
use crate::rotation::Rotation;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    /// A small rotation, a change of pace, scaling about the mean, and jitter.
    Weak,
    /// A weak view with a stretch replaced by the window's mean.
    Timecut,
}

impl View {
    /// Draws a view of `window` into `out`. Both are `[channel, time]`.
    pub fn apply(self, format: &WindowFormat, window: &[f32], rng: &mut impl Rng, out: &mut [f32]) {
        assert!(window.len() == format.values() && out.len() == window.len(), "windows match their format");
        Arch::new().dispatch(Draw { view: self, format, window, rng, out });
    }
}

struct Draw<'a, R> {
    view: View,
    format: &'a WindowFormat,
    window: &'a [f32],
    rng: &'a mut R,
    out: &'a mut [f32],
}

impl<R: Rng> WithSimd for Draw<'_, R> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { view, format, window, rng, out } = self;
        let length = format.length;
        change_pace(window, length, around_one(PACE, rng), out);
        let rotation = Rotation::random(ROTATION_RADIANS, rng);
        for (first, _) in format.triads() {
            let (x, rest) = out[first * length..].split_at_mut(length);
            let (y, z) = rest.split_at_mut(length);
            for ((x, y), z) in x.iter_mut().zip(y).zip(z) {
                [*x, *y, *z] = rotation.turn([*x, *y, *z]);
            }
        }
        let cut = format.scaled(CUT_SAMPLES);
        let cut_start = (view == View::Timecut).then(|| rng.random_range(0..length - cut));
        for channel in out.chunks_exact_mut(length) {
            let (mean, scale, key) = (mean(channel), around_one(SCALE, rng), rng.next_u32());
            for (time, value) in channel.iter_mut().enumerate() {
                *value = mean + (*value - mean) * scale + JITTER * noise(key.wrapping_add(time as u32));
            }
            if let Some(start) = cut_start {
                channel[start..start + cut].fill(mean);
            }
        }
    }
}

/// Plays the window faster or slower about its middle, reflected at both ends.
#[inline(always)]
fn change_pace(window: &[f32], length: usize, pace: f32, out: &mut [f32]) {
    const BLOCK: usize = 32;
    let (middle, last) = (length as f32 / 2.0, (length - 1) as f32);
    for first in (0..length).step_by(BLOCK) {
        let (mut lefts, mut shares) = ([0; BLOCK], [0.0; BLOCK]);
        for offset in 0..BLOCK {
            let at = (((first + offset) as i32 as f32 - middle) * pace + middle).abs();
            let at = last - (last - at).abs();
            let left = at.floor().clamp(0.0, last - 1.0);
            (lefts[offset], shares[offset]) = (left as u32, at - left);
        }
        for (source, target) in window.chunks_exact(length).zip(out.chunks_exact_mut(length)) {
            for ((value, &left), share) in target[first..].iter_mut().zip(&lefts).zip(shares) {
                let (before, after) = (source[left as usize], source[left as usize + 1]);
                *value = before + (after - before) * share;
            }
        }
    }
}

#[inline(always)]
fn mean(channel: &[f32]) -> f32 {
    let (blocks, rest) = channel.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for block in blocks {
        for lane in 0..8 {
            sums[lane] += block[lane];
        }
    }
    sums.iter().chain(rest).sum::<f32>() / channel.len() as f32
}

fn around_one(deviation: f32, rng: &mut impl Rng) -> f32 {
    1.0 + deviation * rng.sample::<f32, _>(StandardNormal)
}

/// Nearly normal noise of unit deviation: the sum of the four bytes of MurmurHash3's final mix.
///
/// It vectorises. Drawing each sample's jitter from the generator would cost more than the rest of the view.
#[inline(always)]
pub(crate) fn noise(counter: u32) -> f32 {
    let mut bits = (counter ^ (counter >> 16)).wrapping_mul(0x85eb_ca6b);
    bits = (bits ^ (bits >> 13)).wrapping_mul(0xc2b2_ae35);
    bits ^= bits >> 16;
    let pairs = (bits & 0x00ff_00ff) + ((bits >> 8) & 0x00ff_00ff);
    (((pairs & 0xffff) + (pairs >> 16)) as i32 - 510) as f32 * (1.0 / 147.8)
}

const ROTATION_RADIANS: f32 = 0.1;
const PACE: f32 = 0.07;
const SCALE: f32 = 0.1;
const JITTER: f32 = 0.003;
/// Of a 128-sample window.
const CUT_SAMPLES: usize = 24;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{seeded, synthetic};

    #[test]
    fn noise_is_white_with_unit_deviation() {
        let draws: Vec<f32> = (0..100_000).map(noise).collect();
        let moment = |lag: usize| draws.iter().zip(&draws[lag..]).map(|(a, b)| a * b).sum::<f32>() / 1e5;
        assert!(mean(&draws).abs() < 0.02 && (moment(0) - 1.0).abs() < 0.02 && moment(1).abs() < 0.02);
    }

    #[test]
    fn a_change_of_pace_stretches_a_ramp_about_its_middle() {
        let ramp: Vec<f32> = (0..50).map(|time| time as f32).collect();
        let mut out = [0.0; 50];
        change_pace(&ramp, 50, 1.2, &mut out);
        for (time, expected) in [(25, 25.0), (30, 31.0), (11, 8.2), (0, 5.0), (49, 44.2)] {
            assert!((out[time] - expected).abs() < 1e-4, "sample {time} is {}", out[time]);
        }
    }

    #[test]
    fn a_weak_view_turns_both_sensors_alike_and_keeps_gravity() {
        let format = WindowFormat::inertial(50.0);
        let still: Vec<f32> = [1.0, 0.0, 0.0, 1.0, 0.0, 0.0].iter().flat_map(|&axis| [axis; 128]).collect();
        let (mut rng, mut out, mut tilt) = (seeded(0, "views"), vec![0.0; 768], 0.0);
        for _ in 0..400 {
            View::Weak.apply(&format, &still, &mut rng, &mut out);
            let means: Vec<f32> = out.chunks(128).map(mean).collect();
            assert!((means[..3].iter().map(|axis| axis * axis).sum::<f32>() - 1.0).abs() < 0.005);
            assert!((0..3).all(|axis| (means[axis] - means[axis + 3]).abs() < 0.005));
            tilt += means[1] * means[1] / 400.0;
        }
        assert!((tilt.sqrt() - ROTATION_RADIANS).abs() < 0.015);
    }

    #[test]
    fn timecut_blanks_the_same_stretch_of_every_channel() {
        let windows = synthetic::wearer(0, 0).windows;
        let mut out = vec![0.0; 768];
        View::Timecut.apply(windows.format(), windows.window(3), &mut seeded(0, "views"), &mut out);
        let blank_at = |channel: &[f32]| channel.windows(24).position(|run| run.iter().all(|&value| value == run[0]));
        assert!(blank_at(&out[..128]).is_some());
        assert!(out.chunks(128).all(|channel| blank_at(channel) == blank_at(&out[..128])));
    }
}
