//! The descriptors of `capmatch_signals::Describer`, in its order. Series are `[window, series, time]`.
//!
//! Fourier transforms are products with stored tables, because few runtimes have the `DFT` operator.

use std::f64::consts::TAU;

use capmatch_signals::{DescriptorPlan as Plan, WindowFormat};

use crate::graph::Value;

/// `[window, channel, time]` to `[window, descriptor]`.
pub fn describe<'g>(samples: Value<'g>, format: &WindowFormat) -> Value<'g> {
    let plan = &Plan::new(format);
    let sensors: Vec<Value> = plan.triads.iter().map(|&first| samples.slice(1, first..first + 3)).collect();
    let magnitudes = sensors.iter().map(|axes| axes.sum_of_squares(1).sqrt());
    let series = Value::concat(&[samples].into_iter().chain(magnitudes).collect::<Vec<_>>(), 1);
    let standard = Standardised::of(series);

    let mut parts = vec![each_series(plan, series, &standard).flatten()];
    if plan.channels > 1 {
        parts.extend(channel_pairs(plan, standard.unit.slice(1, 0..plan.channels)));
    }
    let gravity = match plan.accelerometer {
        Some(first) => standard.mean.slice(1, first..first + 3),
        None => standard.mean.gather(1, [0; 3]) * 0.0,
    };
    let down = gravity / (gravity.sum_of_squares(1).sqrt() + 1e-6);
    parts.push((down.gather(1, [0, 0, 0, 1, 1, 2]) * down.gather(1, [0, 1, 2, 1, 2, 2])).flatten());
    if !sensors.is_empty() {
        parts.extend(gravity_frame(plan, &sensors, down));
    }
    Value::concat(&parts, 1)
}

struct Standardised<'g> {
    mean: Value<'g>,
    deviation: Value<'g>,
    /// The series at zero mean and unit deviation.
    unit: Value<'g>,
}

impl<'g> Standardised<'g> {
    fn of(series: Value<'g>) -> Self {
        // Summing differences from the first sample keeps a still sensor's mean exact.
        let first = series.slice(2, 0..1);
        let mean = first + (series - first).mean(2);
        let centred = series - mean;
        let deviation = centred.square().mean(2).sqrt() + 1e-4;
        Self { mean, deviation, unit: centred / deviation }
    }

    fn skew(&self) -> Value<'g> {
        (self.unit.square() * self.unit).mean(2)
    }
}

/// `[window, series, descriptor]`
fn each_series<'g>(plan: &Plan, series: Value<'g>, standard: &Standardised<'g>) -> Value<'g> {
    let &Standardised { mean, deviation, unit } = standard;
    let moments = [mean, deviation.ln(), standard.skew(), (unit.square().square().mean(2) + 1e-3).ln()];

    let (sorted, rank) = (series.sort(plan.length), |percent| percent * (plan.length - 1) / 100);
    let interquartile = sorted.gather(2, [rank(75)]) - sorted.gather(2, [rank(25)]);
    let quantiles = [sorted.gather(2, [0, 10, 90, 100].map(rank)), (interquartile + 1e-4).ln()];

    let log_power = |of_unit: Value<'g>| (of_unit * deviation.square() + 1e-6).ln();
    let bands = log_power(band_powers(plan, unit));

    let (by_lag, half) = (autocorrelation(plan, unit), plan.length / 2);
    let peak = by_lag.slice(2, plan.own_lags[1]..half).max(2);
    let periodicity = [by_lag.gather(2, plan.own_lags), peak, by_lag.slice(2, plan.cross_lags[1]..half).min(2)];

    let edges: Vec<usize> = (0..=PARTS).map(|part| part * plan.length / PARTS).collect();
    let energies = log_power(means_between(unit.square(), &edges));
    let bursts = [(energies - energies.mean(2)).square().mean(2).sqrt(), energies.min(2)];
    Value::concat(&[&moments[..], &quantiles, &[bands], &periodicity, &bursts].concat(), 2)
}

fn band_powers<'g>(plan: &Plan, unit: Value<'g>) -> Value<'g> {
    let length = plan.length;
    let hann = unit.graph.matrix(1, length, |_, time| 0.5 - 0.5 * turn(time, length).cos());
    means_between(power_spectrum(unit * hann, length, length), &plan.band_edges) / length as f32
}

/// At the lags under half the length, as the transform of the power spectrum. The padding keeps them from wrapping.
fn autocorrelation<'g>(plan: &Plan, unit: Value<'g>) -> Value<'g> {
    let (length, lags) = (plan.length, plan.length / 2);
    // An odd period gives every bin but the first a mirror image.
    let period = (length + lags) | 1;
    let back = unit.graph.matrix(period / 2 + 1, lags, |bin, lag| {
        (if bin == 0 { 1.0 } else { 2.0 }) * turn(bin * lag, period).cos() / (period * length) as f64
    });
    power_spectrum(unit, length, period).matmul(back)
}

/// Bins 0 to `period / 2` of series that zeros pad from `length` to `period`.
fn power_spectrum(series: Value<'_>, length: usize, period: usize) -> Value<'_> {
    let [real, imaginary] = [f64::cos, f64::sin].map(|wave| {
        series.matmul(series.graph.matrix(length, period / 2 + 1, |time, bin| wave(turn(time * bin, period))))
    });
    real.square() + imaginary.square()
}

/// The mean along the last axis from each edge to the next. The last edge is the axis's size.
fn means_between<'g>(values: Value<'g>, edges: &[usize]) -> Value<'g> {
    let count = edges.len() - 1;
    values.matmul(values.graph.matrix(edges[count], count, |index, part| {
        let span = edges[part]..edges[part + 1];
        if span.contains(&index) { 1.0 / span.len() as f64 } else { 0.0 }
    }))
}

fn channel_pairs<'g>(plan: &Plan, unit: Value<'g>) -> [Value<'g>; 3] {
    let [none, short, long] = plan.cross_lags.map(|lag| lagged_products(plan, unit, lag));
    let lead = |products: Value<'g>| products - products.transpose(&[0, 2, 1]);
    [none, lead(short), lead(long)].map(|products| above_diagonal(products, plan.channels))
}

/// `down` is `[window, axis, 1]`.
fn gravity_frame<'g>(plan: &Plan, sensors: &[Value<'g>], down: Value<'g>) -> [Value<'g>; 4] {
    let split = |&axes: &Value<'g>| {
        let along = down.transpose(&[0, 2, 1]).matmul(axes);
        [along, (axes - along * down).sum_of_squares(1).sqrt()]
    };
    let standard = Standardised::of(Value::concat(&sensors.iter().flat_map(split).collect::<Vec<_>>(), 1));
    [
        standard.deviation.ln().flatten(),
        standard.skew().flatten(),
        above_diagonal(lagged_products(plan, standard.unit, 0), plan.frame_series()),
        lagged_products(plan, standard.unit, plan.cross_lags[1]).flatten(),
    ]
}

/// `[window, later series, earlier series]`
fn lagged_products<'g>(plan: &Plan, unit: Value<'g>, lag: usize) -> Value<'g> {
    let (later, earlier) = (unit.slice(2, lag..plan.length), unit.slice(2, 0..plan.length - lag));
    later.matmul(earlier.transpose(&[0, 2, 1])) / plan.length as f32
}

fn above_diagonal(square: Value<'_>, size: usize) -> Value<'_> {
    square.flatten().gather(1, (0..size * size).filter(|index| index / size < index % size))
}

/// The angle of `steps` on a circle of `period` steps.
fn turn(steps: usize, period: usize) -> f64 {
    TAU * (steps % period) as f64 / period as f64
}

const PARTS: usize = 8;
