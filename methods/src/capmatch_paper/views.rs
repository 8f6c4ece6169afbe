//! The paper's two views (section III-E), of standardised `[window, channel, time]`.

use capmatch_signals::WindowFormat;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

/// Jitter and scale.
pub(super) fn weak(windows: &[f32], length: usize, rng: &mut impl Rng) -> Vec<f32> {
    let mut viewed = windows.to_vec();
    for channel in viewed.chunks_exact_mut(length) {
        let scale = 1.0 + SCALE * rng.sample::<f32, _>(StandardNormal);
        for value in channel {
            *value = *value * scale + JITTER * rng.sample::<f32, _>(StandardNormal);
        }
    }
    viewed
}

/// A weak view in which one stretch of every channel is held at that channel's mean.
pub(super) fn timecut(windows: &[f32], format: &WindowFormat, rng: &mut impl Rng) -> Vec<f32> {
    let (length, cut) = (format.length, (CUT_SHARE * format.length as f32) as usize);
    let mut viewed = weak(windows, length, rng);
    for window in viewed.chunks_exact_mut(format.values()) {
        let start = rng.random_range(0..=length - cut);
        for channel in window.chunks_exact_mut(length) {
            let mean = channel.iter().sum::<f32>() / length as f32;
            channel[start..start + cut].fill(mean);
        }
    }
    viewed
}

const SCALE: f32 = 0.1;
const JITTER: f32 = 0.03;
const CUT_SHARE: f32 = 0.1875;
