//! Sizes and tables that follow from a window format.

use std::f64::consts::TAU;

use crate::WindowFormat;

pub struct Plan {
    pub channels: usize,
    pub length: usize,
    /// The first channel of each three-axis sensor.
    pub triads: Vec<usize>,
    pub accelerometer: Option<usize>,
    pub band_edges: [usize; BANDS + 1],
    /// Lags at which the autocorrelation is reported.
    pub own_lags: [usize; 3],
    /// Lags at which series are compared with each other: none, short and long.
    pub cross_lags: [usize; 3],
    /// A sorting network: order each pair in turn.
    pub(super) comparators: Vec<[u16; 2]>,
    /// Hann-weighted cosines and sines, `[block of bins, time 1..=length/2]`.
    pub(super) fourier: Vec<[[f32; 2]; BINS_AT_ONCE]>,
}

impl Plan {
    pub fn new(format: &WindowFormat) -> Self {
        let length = format.length;
        let mut band_edges = BAND_EDGES.map(|edge| format.scaled(edge));
        (band_edges[0], band_edges[BANDS]) = (1, length / 2 + 1);
        for band in 1..BANDS {
            band_edges[band] = band_edges[band].max(band_edges[band - 1] + 1);
        }
        Self {
            channels: format.channels.len(),
            length,
            triads: format.triads().map(|(first, _)| first).collect(),
            accelerometer: format.triads().find(|&(_, sensor)| sensor == "acc").map(|(first, _)| first),
            band_edges,
            own_lags: [4, 8, 16].map(|lag| format.scaled(lag)),
            cross_lags: [0, format.scaled(2), format.scaled(6)],
            comparators: merge_exchange(length),
            fourier: fourier_table(length),
        }
    }

    /// The channels, then each sensor's magnitude.
    pub fn series(&self) -> usize {
        self.channels + self.triads.len()
    }

    /// Each sensor's part along gravity and its part across it.
    pub fn frame_series(&self) -> usize {
        2 * self.triads.len()
    }
}

/// Batcher's merge exchange (Knuth, The Art of Computer Programming, algorithm 5.2.2M).
fn merge_exchange(length: usize) -> Vec<[u16; 2]> {
    let top = length.next_power_of_two() / 2;
    let mut pairs = Vec::new();
    for bit in (0..=top.ilog2()).rev().map(|power| 1 << power) {
        let (mut span, mut wanted, mut distance) = (top, 0, bit);
        loop {
            let lows = (0..length - distance).filter(|low| low & bit == wanted);
            pairs.extend(lows.map(|low| [low as u16, (low + distance) as u16]));
            if span == bit {
                break;
            }
            (distance, span, wanted) = (span - bit, span / 2, bit);
        }
    }
    pairs
}

/// A window is folded about its middle before it meets this table, which halves the work. At these lengths
/// that is about as quick as a fast transform, and it serves any length.
fn fourier_table(length: usize) -> Vec<[[f32; 2]; BINS_AT_ONCE]> {
    let turns: Vec<(f64, f64)> = (0..length).map(|step| (TAU * step as f64 / length as f64).sin_cos()).collect();
    let weights = |bin: usize, time: usize| {
        let counted_twice = if 2 * time == length { 0.5 } else { 1.0 };
        let hann = (0.5 - 0.5 * turns[time].1) * counted_twice;
        let (sin, cos) = turns[bin * time % length];
        [(hann * cos) as f32, (hann * sin) as f32]
    };
    let firsts = (1..=length / 2).step_by(BINS_AT_ONCE);
    firsts
        .flat_map(|first| (1..=length / 2).map(move |time| std::array::from_fn(|bin| weights(first + bin, time))))
        .collect()
}

pub const BANDS: usize = 9;
pub const BINS_AT_ONCE: usize = 4;
/// In bins of a 128-sample window.
const BAND_EDGES: [usize; BANDS + 1] = [1, 2, 4, 6, 8, 10, 17, 32, 45, 65];
