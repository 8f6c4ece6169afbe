//! Descriptors of single series. Every slice of vectors here is `[time]`, with one series in each lane.
//!
//! Loops stand where iterator closures might, because only inlined code gets the chosen instruction set.

use pulp::Simd;

use super::lanes::Lanes;
use super::plan::{BANDS, BINS_AT_ONCE, Plan};

/// Descriptors of each series.
pub const PER_SERIES: usize = 25;
/// Lags summed side by side, and so the zeros that must follow a series.
pub const LAGS_AT_ONCE: usize = 8;
const PARTS: usize = 8;

pub struct Moments<S: Simd> {
    pub mean: Lanes<S>,
    pub deviation: Lanes<S>,
    pub skew: Lanes<S>,
    pub kurtosis: Lanes<S>,
}

/// Writes `values` at zero mean and unit deviation to `unit`.
#[inline(always)]
pub fn standardise<S: Simd>(simd: S, values: &[S::f32s], unit: &mut [S::f32s]) -> Moments<S> {
    let (zero, share) = (Lanes::splat(simd, 0.0), 1.0 / values.len() as f32);
    // Summing differences from the first sample keeps a still sensor's mean exact.
    let (first, mut sum) = (Lanes(simd, values[0]), zero);
    for &value in values {
        sum += Lanes(simd, value) - first;
    }
    let (mean, mut squares) = (first + sum * share, zero);
    for &value in values {
        let centred = Lanes(simd, value) - mean;
        squares += centred * centred;
    }
    let deviation = (squares * share).map(|variance| variance.sqrt() + 1e-4);
    let (inverse, mut cubes, mut fourths) = (deviation.map(f32::recip), zero, zero);
    for (&value, unit) in values.iter().zip(unit) {
        let scaled = (Lanes(simd, value) - mean) * inverse;
        let square = scaled * scaled;
        cubes += square * scaled;
        fourths += square * square;
        *unit = scaled.1;
    }
    Moments { mean, deviation, skew: cubes * share, kurtosis: fourths * share }
}

/// Describes `values`, which it uses up as scratch, and leaves them standardised in `unit`.
#[inline(always)]
pub fn describe<S: Simd>(simd: S, plan: &Plan, values: &mut [S::f32s], unit: &mut [S::f32s]) -> [Lanes<S>; PER_SERIES] {
    let Moments { mean, deviation, skew, kurtosis } = standardise(simd, values, unit);
    let mut out = [mean; PER_SERIES];
    out[1..4].copy_from_slice(&[deviation.map(f32::ln), skew, kurtosis.map(|value| (value + 1e-3).ln())]);
    out[4..9].copy_from_slice(&quantiles(simd, plan, values));
    out[9..18].copy_from_slice(&band_powers(simd, plan, &unit[..plan.length], deviation, values));
    out[18..23].copy_from_slice(&periodicity(simd, plan, unit, values));
    out[23..].copy_from_slice(&bursts(simd, &unit[..plan.length], deviation));
    out
}

/// The least value, the deciles at both ends, the greatest, and the log of the interquartile range.
#[inline(always)]
fn quantiles<S: Simd>(simd: S, plan: &Plan, values: &mut [S::f32s]) -> [Lanes<S>; 5] {
    for &[low, high] in &plan.comparators {
        let (a, b) = (values[low as usize], values[high as usize]);
        (values[low as usize], values[high as usize]) = (simd.min_f32s(a, b), simd.max_f32s(a, b));
    }
    let at = |percent: usize| Lanes(simd, values[percent * (plan.length - 1) / 100]);
    [at(0), at(10), at(90), at(100), (at(75) - at(25)).map(|range| (range + 1e-4).ln())]
}

/// The log of the mean power in each band, under a Hann window.
#[inline(always)]
fn band_powers<S: Simd>(
    simd: S,
    plan: &Plan,
    unit: &[S::f32s],
    deviation: Lanes<S>,
    scratch: &mut [S::f32s],
) -> [Lanes<S>; BANDS] {
    let (length, half, zero) = (plan.length, plan.length / 2, Lanes::splat(simd, 0.0));
    let folded = &mut scratch.as_chunks_mut::<2>().0[..half];
    for time in 1..=half {
        let (early, late) = (unit[time], unit[length - time]);
        folded[time - 1] = [simd.add_f32s(early, late), simd.sub_f32s(early, late)];
    }
    let (mut bands, mut band, mut bin) = ([zero; BANDS], 0, 1);
    for block in plan.fourier.chunks_exact(half) {
        let mut sums = [[zero; 2]; BINS_AT_ONCE];
        for (&[even, odd], weights) in folded.iter().zip(block) {
            for offset in 0..BINS_AT_ONCE {
                sums[offset][0] += Lanes(simd, even) * weights[offset][0];
                sums[offset][1] += Lanes(simd, odd) * weights[offset][1];
            }
        }
        for [real, imaginary] in sums {
            if bin <= half {
                band += usize::from(bin == plan.band_edges[band + 1]);
                bands[band] += real * real + imaginary * imaginary;
                bin += 1;
            }
        }
    }
    for (power, edges) in bands.iter_mut().zip(plan.band_edges.windows(2)) {
        let share = 1.0 / (length * (edges[1] - edges[0])) as f32;
        *power = (*power * deviation * deviation * share).map(|power| (power + 1e-6).ln());
    }
    bands
}

/// The autocorrelation at three lags, its highest peak and its deepest trough.
#[inline(always)]
fn periodicity<S: Simd>(simd: S, plan: &Plan, padded: &[S::f32s], scratch: &mut [S::f32s]) -> [Lanes<S>; 5] {
    let (length, half) = (plan.length, plan.length / 2);
    for first in (0..half).step_by(LAGS_AT_ONCE) {
        let mut sums = [Lanes::splat(simd, 0.0); LAGS_AT_ONCE];
        for (&now, later) in padded[..length - first].iter().zip(padded[first..].windows(LAGS_AT_ONCE)) {
            for offset in 0..LAGS_AT_ONCE {
                sums[offset] += Lanes(simd, now) * Lanes(simd, later[offset]);
            }
        }
        for offset in 0..LAGS_AT_ONCE {
            scratch[first + offset] = (sums[offset] * (1.0 / length as f32)).1;
        }
    }
    let at = |lag: usize| Lanes(simd, scratch[lag]);
    let [short, middle, long] = plan.own_lags;
    let (mut peak, mut trough) = (at(middle), at(middle));
    for lag in plan.cross_lags[1]..half {
        trough = trough.min(at(lag));
        peak = peak.max(at(lag.max(middle)));
    }
    [at(short), at(middle), at(long), peak, trough]
}

/// The deviation and the least of the log energies of equal parts of the window.
#[inline(always)]
fn bursts<S: Simd>(simd: S, unit: &[S::f32s], deviation: Lanes<S>) -> [Lanes<S>; 2] {
    let zero = Lanes::splat(simd, 0.0);
    let (mut energies, mut mean) = ([zero; PARTS], zero);
    for (index, energy) in energies.iter_mut().enumerate() {
        let part = &unit[index * unit.len() / PARTS..(index + 1) * unit.len() / PARTS];
        for &value in part {
            *energy += Lanes(simd, value) * Lanes(simd, value);
        }
        *energy = (*energy * deviation * deviation * (1.0 / part.len() as f32)).map(|energy| (energy + 1e-6).ln());
        mean += *energy * (1.0 / PARTS as f32);
    }
    let (mut squares, mut least) = (zero, energies[0]);
    for energy in energies {
        squares += (energy - mean) * (energy - mean);
        least = least.min(energy);
    }
    [(squares * (1.0 / PARTS as f32)).map(f32::sqrt), least]
}
