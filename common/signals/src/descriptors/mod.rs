//! The fixed stem of the network: a window becomes a row of descriptors.
//!
//! | Family | In order |
//! |---|---|
//! | Each channel, then each sensor's magnitude | mean, log deviation, skew, log kurtosis; quantiles 0, 0.1, 0.9 and 1, log interquartile range; 9 log band powers; autocorrelation at 3 lags, its peak and trough; deviation and least of 8 parts' log energies |
//! | Pairs of channels | correlations; which leads at a short lag; which leads at a long lag |
//! | Gravity's frame | products of gravity's direction; then, of each sensor's parts along and across gravity, log deviations, skews, correlations, and all correlations at the short lag |
//!
//! Models are trained on these numbers, so changing any needs a new version of the model file. `capmatch-onnx`
//! computes them a second time, and its tests fail if the two part ways.

mod lanes;
mod plan;
mod series;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use pulp::{Arch, Simd, WithSimd};

use self::lanes::{Lanes, MOST_LANES};
pub use self::plan::Plan;
use self::series::{LAGS_AT_ONCE, PER_SERIES};
use crate::WindowFormat;

/// Describes windows of one format. It holds its own scratch space, so clone one for each thread.
#[derive(Clone)]
pub struct Describer {
    plan: Arc<Plan>,
    /// `[series, time]`
    series: Vec<f32>,
    /// `[time, lane]`
    values: Vec<f32>,
    /// Standardised series, `[group, time and padding, lane]`.
    unit: Vec<f32>,
    /// `[later series, earlier series, lag]`
    products: Vec<[f32; 3]>,
}

impl Describer {
    /// `format` must pass [`WindowFormat::check`].
    pub fn new(format: &WindowFormat) -> Self {
        format.check().expect("formats are checked where they are read");
        let plan = Plan::new(format);
        let padded = plan.length + LAGS_AT_ONCE;
        Self {
            series: vec![0.0; plan.series() * plan.length],
            values: vec![0.0; (plan.length + 1) * MOST_LANES],
            unit: vec![0.0; plan.series().next_multiple_of(MOST_LANES) * padded + MOST_LANES],
            products: vec![[0.0; 3]; plan.channels * plan.channels],
            plan: Arc::new(plan),
        }
    }

    /// Descriptors of one window: 281 for two three-axis sensors, 124 for one.
    #[expect(clippy::len_without_is_empty, reason = "never empty")]
    pub fn len(&self) -> usize {
        let (plan, frame) = (&self.plan, self.plan.frame_series());
        PER_SERIES * plan.series()
            + 3 * pairs(plan.channels).count()
            + 6
            + 2 * frame
            + pairs(frame).count()
            + frame * frame
    }

    /// Describes a `[channel, time]` window into `out`, which holds [`Self::len`] values.
    pub fn describe(&mut self, window: &[f32], out: &mut [f32]) {
        assert_eq!(window.len(), self.plan.channels * self.plan.length, "the window matches its format");
        assert_eq!(out.len(), self.len(), "the row has room for every descriptor");
        Arch::new().dispatch(Describe { describer: self, window, out });
    }

    #[inline(always)]
    fn each_series<S: Simd>(&mut self, simd: S, window: &[f32], out: &mut [f32]) {
        let (plan, length) = (&*self.plan, self.plan.length);
        let (channels, magnitudes) = self.series.split_at_mut(window.len());
        channels.copy_from_slice(window);
        for (&first, magnitude) in plan.triads.iter().zip(magnitudes.chunks_exact_mut(length)) {
            for (out, [x, y, z]) in magnitude.iter_mut().zip(axes(window, first, length)) {
                *out = (x * x + y * y + z * z).sqrt();
            }
        }
        let units = vectors::<S>(&mut self.unit).chunks_exact_mut(length + LAGS_AT_ONCE);
        let groups = self.series.chunks(S::F32_LANES * length).zip(out.chunks_mut(S::F32_LANES * PER_SERIES));
        for ((group, out), unit) in groups.zip(units) {
            unit[length..].fill(simd.splat_f32s(0.0));
            let described = series::describe(simd, plan, side_by_side::<S>(group, length, &mut self.values), unit);
            for (lane, row) in out.chunks_exact_mut(PER_SERIES).enumerate() {
                for (value, lanes) in row.iter_mut().zip(&described) {
                    *value = lanes.lane(lane);
                }
            }
        }
    }

    /// Follows [`Self::each_series`], which standardised the channels.
    #[inline(always)]
    fn channel_pairs<S: Simd>(&mut self, simd: S, out: &mut [f32]) {
        let count = self.plan.channels;
        self.multiply_pairs(simd, count);
        let share = out.len() / 3;
        for (index, (a, b)) in pairs(count).enumerate() {
            let (forward, backward) = (self.products[a * count + b], self.products[b * count + a]);
            out[index] = forward[0];
            out[share + index] = forward[1] - backward[1];
            out[2 * share + index] = forward[2] - backward[2];
        }
    }

    #[inline(always)]
    fn gravity_frame<S: Simd>(&mut self, simd: S, window: &[f32], [gx, gy, gz]: [f32; 3], out: &mut [f32]) {
        let (length, count) = (self.plan.length, self.plan.frame_series());
        let (direction, out) = out.split_at_mut(6);
        direction.copy_from_slice(&[gx * gx, gx * gy, gx * gz, gy * gy, gy * gz, gz * gz]);
        for (&first, parts) in self.plan.triads.iter().zip(self.series.chunks_exact_mut(2 * length)) {
            let (along, across) = parts.split_at_mut(length);
            for ((along, across), [x, y, z]) in along.iter_mut().zip(across).zip(axes(window, first, length)) {
                *along = x * gx + y * gy + z * gz;
                let [x, y, z] = [x - *along * gx, y - *along * gy, z - *along * gz];
                *across = (x * x + y * y + z * z).sqrt();
            }
        }
        let units = vectors::<S>(&mut self.unit).chunks_exact_mut(length + LAGS_AT_ONCE);
        for (index, (group, unit)) in self.series[..count * length].chunks(S::F32_LANES * length).zip(units).enumerate()
        {
            let moments = series::standardise(simd, side_by_side::<S>(group, length, &mut self.values), unit);
            for lane in 0..group.len() / length {
                out[index * S::F32_LANES + lane] = moments.deviation.lane(lane).ln();
                out[count + index * S::F32_LANES + lane] = moments.skew.lane(lane);
            }
        }
        self.multiply_pairs(simd, count);
        let correlations = pairs(count).map(|(a, b)| self.products[a * count + b][0]);
        let lagged = self.products[..count * count].iter().map(|product| product[1]);
        for (out, value) in out[2 * count..].iter_mut().zip(correlations.chain(lagged)) {
            *out = value;
        }
    }

    /// The mean products of the first `count` standardised series with each other, at the three cross lags.
    #[inline(always)]
    fn multiply_pairs<S: Simd>(&mut self, simd: S, count: usize) {
        let (length, width, lags) = (self.plan.length, S::F32_LANES, self.plan.cross_lags);
        let unit = &*vectors::<S>(&mut self.unit);
        let group = |series: usize| &unit[series / width * (length + LAGS_AT_ONCE)..][..length];
        for later in 0..count {
            let (own, lane) = (pulp::bytemuck::cast_slice::<_, f32>(group(later)), later % width);
            for first in (0..count).step_by(width) {
                let mut sums = [Lanes::splat(simd, 0.0); 3];
                for (time, &earlier) in group(first).iter().enumerate() {
                    for lag in 0..3 {
                        if let Some(&value) = own.get((time + lags[lag]) * width + lane) {
                            sums[lag] += Lanes(simd, earlier) * value;
                        }
                    }
                }
                for earlier in first..count.min(first + width) {
                    self.products[later * count + earlier] = sums.map(|sum| sum.lane(earlier - first) / length as f32);
                }
            }
        }
    }
}

struct Describe<'a> {
    describer: &'a mut Describer,
    window: &'a [f32],
    out: &'a mut [f32],
}

impl WithSimd for Describe<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { describer, window, out } = self;
        let (each, rest) = out.split_at_mut(PER_SERIES * describer.plan.series());
        let (between, frame) = rest.split_at_mut(3 * pairs(describer.plan.channels).count());
        describer.each_series(simd, window, each);
        describer.channel_pairs(simd, between);
        let mean = describer
            .plan
            .accelerometer
            .map_or([0.0; 3], |first| [0, 1, 2].map(|axis| each[(first + axis) * PER_SERIES]));
        let size = mean.iter().map(|axis| axis * axis).sum::<f32>().sqrt() + 1e-6;
        describer.gravity_frame(simd, window, mean.map(|axis| axis / size), frame);
    }
}

fn pairs(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(move |a| (a + 1..count).map(move |b| (a, b)))
}

#[inline(always)]
fn axes(window: &[f32], first: usize, length: usize) -> impl Iterator<Item = [f32; 3]> {
    let axis = |offset: usize| &window[(first + offset) * length..][..length];
    axis(0).iter().zip(axis(1)).zip(axis(2)).map(|((&x, &y), &z)| [x, y, z])
}

/// The part of `buffer` that starts on a cache line, so that no vector straddles two.
#[inline(always)]
fn vectors<S: Simd>(buffer: &mut [f32]) -> &mut [S::f32s] {
    let (skip, usable) = (buffer.as_ptr().addr().wrapping_neg() % 64 / 4, buffer.len() - MOST_LANES);
    S::as_mut_simd_f32s(&mut buffer[skip..skip + usable]).0
}

/// Turns `[series, time]` into `[time, lane]`. Spare lanes hold zeros.
#[inline(always)]
fn side_by_side<'a, S: Simd>(group: &[f32], length: usize, buffer: &'a mut [f32]) -> &'a mut [S::f32s] {
    let values = &mut vectors::<S>(buffer)[..length];
    let flat = pulp::bytemuck::cast_slice_mut::<_, f32>(values);
    if group.len() < flat.len() {
        flat.fill(0.0);
    }
    for (lane, series) in group.chunks_exact(length).enumerate() {
        for (lanes, &value) in flat.chunks_exact_mut(S::F32_LANES).zip(series) {
            lanes[lane] = value;
        }
    }
    values
}
