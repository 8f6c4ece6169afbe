//! The vector code against the definitions, written plainly in double precision.

use std::f64::consts::TAU;

use rand::RngExt;

use super::*;
use crate::seeded;

#[test]
fn descriptors_match_their_definitions_for_any_channels_and_length() {
    let two = "acc_x acc_y acc_z gyro_x gyro_y gyro_z";
    let many = "pulse gyro_x gyro_y gyro_z acc_x acc_y acc_z mag_x mag_y mag_z a_x a_y a_z b_x b_y b_z skin";
    for (channels, length) in [(two, 128), ("acc_x acc_y acc_z", 32), (many, 75), ("pulse", 250), (two, 33)] {
        let (format, window) = example(channels, length);
        let mut describer = Describer::new(&format);
        let mut found = vec![0.0; describer.len()];
        describer.describe(&window, &mut found);
        let expected = by_definition(&Plan::new(&format), &window);
        assert_eq!(found.len(), expected.len());
        for (index, (&found, expected)) in found.iter().zip(expected).enumerate() {
            assert!(
                (f64::from(found) - expected).abs() < 2e-3,
                "{channels} × {length}: [{index}] {found} ≠ {expected}"
            );
        }
    }
}

#[test]
fn every_vector_width_and_a_used_describer_give_the_same_bits() {
    let (format, window) = example("acc_x acc_y acc_z gyro_x gyro_y gyro_z", 128);
    let mut describer = Describer::new(&format);
    let (mut wide, mut narrow) = (vec![0.0; 281], vec![0.0; 281]);
    describer.describe(&window, &mut wide);
    Describe { describer: &mut describer, window: &window, out: &mut narrow }.with_simd(pulp::Scalar::new());
    assert_eq!(wide, narrow);
    describer.describe(&window, &mut narrow);
    assert_eq!(wide, narrow);
}

#[test]
fn a_dead_sensor_gives_finite_descriptors() {
    let mut out = vec![f32::NAN; 281];
    Describer::new(&WindowFormat::inertial(50.0)).describe(&[0.0; 768], &mut out);
    assert!(out.iter().all(|value| value.is_finite()));
}

fn example(channels: &str, length: usize) -> (WindowFormat, Vec<f32>) {
    let format =
        WindowFormat { channels: channels.split(' ').map(String::from).collect(), rate_hz: 50.0, length, hop: 1 };
    let mut rng = seeded(length as u64, channels);
    let wave = |index: usize| (index / length) as f32 * 0.2 + 0.4 + (index as f32 * 0.37).sin();
    let window = (0..format.values()).map(|index| wave(index) + rng.random_range(-0.5..0.5)).collect();
    (format, window)
}

fn by_definition(plan: &Plan, window: &[f32]) -> Vec<f64> {
    let length = plan.length;
    let channels: Vec<Vec<f64>> =
        window.chunks(length).map(|row| row.iter().map(|&value| value.into()).collect()).collect();
    let sensor = |first: usize, function: &dyn Fn([f64; 3]) -> f64| -> Vec<f64> {
        (0..length).map(|time| function([0, 1, 2].map(|axis| channels[first + axis][time]))).collect()
    };
    let magnitudes: Vec<_> =
        plan.triads.iter().map(|&first| sensor(first, &|sample| dot(sample, sample).sqrt())).collect();
    let mut out: Vec<f64> = channels.iter().chain(&magnitudes).flat_map(|series| one_series(plan, series)).collect();

    out.extend(pairs(plan.channels).map(|(a, b)| lagged(&channels[a], &channels[b], 0)));
    for lag in [plan.cross_lags[1], plan.cross_lags[2]] {
        let lead = |a: usize, b: usize| lagged(&channels[a], &channels[b], lag);
        out.extend(pairs(plan.channels).map(|(a, b)| lead(a, b) - lead(b, a)));
    }

    let gravity = plan.accelerometer.map_or([0.0; 3], |first| [0, 1, 2].map(|axis| mean(&channels[first + axis])));
    let down = gravity.map(|axis| axis / (dot(gravity, gravity).sqrt() + 1e-6));
    out.extend((0..3).flat_map(|a| (a..3).map(move |b| down[a] * down[b])));
    let across = |sample| (dot(sample, sample) - dot(sample, down).powi(2)).max(0.0).sqrt();
    let parts = |&first: &usize| [sensor(first, &|sample| dot(sample, down)), sensor(first, &across)];
    let frame: Vec<_> = plan.triads.iter().flat_map(parts).collect();
    out.extend(frame.iter().map(|series| (deviation(series) + 1e-4).ln()));
    out.extend(frame.iter().map(|series| moment(&unit(series), 3)));
    out.extend(pairs(frame.len()).map(|(a, b)| lagged(&frame[a], &frame[b], 0)));
    out.extend(frame.iter().flat_map(|a| frame.iter().map(|b| lagged(a, b, plan.cross_lags[1]))));
    out
}

fn one_series(plan: &Plan, series: &[f64]) -> Vec<f64> {
    let (length, centre) = (series.len(), mean(series));
    let centred: Vec<f64> = series.iter().map(|value| value - centre).collect();
    let mut out =
        vec![centre, (deviation(series) + 1e-4).ln(), moment(&unit(series), 3), (moment(&unit(series), 4) + 1e-3).ln()];

    let mut sorted = series.to_vec();
    sorted.sort_by(f64::total_cmp);
    let quantile = |share: f64| sorted[(share * (length - 1) as f64) as usize];
    out.extend([
        quantile(0.0),
        quantile(0.1),
        quantile(0.9),
        quantile(1.0),
        (quantile(0.75) - quantile(0.25) + 1e-4).ln(),
    ]);

    let power = |bin: usize| {
        let angle = |time: usize| TAU * time as f64 / length as f64;
        let part = |wave: fn(f64) -> f64| -> f64 {
            (0..length).map(|time| centred[time] * (0.5 - 0.5 * angle(time).cos()) * wave(angle(time * bin))).sum()
        };
        (part(f64::cos).powi(2) + part(f64::sin).powi(2)) / length as f64
    };
    let band = |edges: &[usize]| (mean(&(edges[0]..edges[1]).map(power).collect::<Vec<_>>()) + 1e-6).ln();
    out.extend(plan.band_edges.windows(2).map(band));

    let own = |lag| lagged(series, series, lag);
    out.extend(plan.own_lags.map(own));
    out.push((plan.own_lags[1]..length / 2).map(own).fold(f64::MIN, f64::max));
    out.push((plan.cross_lags[1]..length / 2).map(own).fold(f64::MAX, f64::min));

    let energy = |part: usize| (moment(&centred[part * length / 8..(part + 1) * length / 8], 2) + 1e-6).ln();
    let energies: Vec<f64> = (0..8).map(energy).collect();
    out.extend([deviation(&energies), energies.iter().copied().fold(f64::MAX, f64::min)]);
    out
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn mean(series: &[f64]) -> f64 {
    moment(series, 1)
}

fn moment(series: &[f64], power: i32) -> f64 {
    series.iter().map(|value| value.powi(power)).sum::<f64>() / series.len() as f64
}

fn deviation(series: &[f64]) -> f64 {
    (moment(series, 2) - mean(series).powi(2)).max(0.0).sqrt()
}

fn unit(series: &[f64]) -> Vec<f64> {
    let (centre, spread) = (mean(series), deviation(series) + 1e-4);
    series.iter().map(|value| (value - centre) / spread).collect()
}

fn lagged(later: &[f64], earlier: &[f64], lag: usize) -> f64 {
    unit(later)[lag..].iter().zip(unit(earlier)).map(|(a, b)| a * b).sum::<f64>() / later.len() as f64
}
