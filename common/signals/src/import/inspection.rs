//! What `capmatch inspect` says of one recording.

use serde::Serialize;

use super::reader::Labels;
use super::recording::Recording;
use super::sample::{Sensor, magnitude};
use crate::{Fault, GRAVITY, Result};

#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Inspection {
    /// The app or device that wrote it.
    pub format: &'static str,
    /// Of acceleration, as stored: repeats and NaN count.
    pub samples: u64,
    /// Steps of over five times the median are left out.
    pub rate_hz: f64,
    /// From the first sample to the last.
    pub seconds: f64,
    pub gravity_included: bool,
    pub median_accel_magnitude_m_s2: f64,
    pub has_gyro: bool,
    pub warnings: Vec<String>,
}

impl Recording {
    /// Reads the recording through once, in bounded memory.
    pub fn inspect(&self) -> Result<Inspection> {
        let (gravity_included, has_gyro) = (self.has_gravity(), self.track(Sensor::Gyro).is_some());
        let sensor =
            if gravity_included || self.acceleration_track().is_none() { Sensor::Accel } else { Sensor::Linear };
        let channels = [sensor, Sensor::Gyro].map(|sensor| format!("{}_x", sensor.name()));
        if self.acceleration_track().is_none() {
            return Err(Fault::NoAcceleration.at(self.path()));
        }
        let mut samples = self.samples(&channels[..1 + usize::from(has_gyro)], Labels::Ignore)?;
        let (mut steps, mut sizes) = (Histogram::new(), Histogram::new());
        let (mut latest, mut repeats) = (None, 0);
        while let Some(sample) = samples.next_sample()? {
            let Some(axes) = sample.axes(sensor) else { continue };
            sizes.add(magnitude(axes).into());
            match latest.map(|latest| sample.seconds - latest) {
                Some(..=0.0) => repeats += 1,
                step => {
                    step.into_iter().for_each(|step| steps.add(step));
                    latest = Some(sample.seconds);
                }
            }
        }
        let report = samples.finish();
        let (Some(usual_step), Some(size)) = (steps.median(), sizes.median()) else {
            return Err(Fault::NoSamples.at(self.path()));
        };
        // Samples that come in bursts are no gaps, however small the median step.
        let typical = self.acceleration_track().map_or(usual_step, |track| track.step_seconds);
        let (count, seconds) = steps.up_to(if usual_step < 0.5 * typical { 50.0 * typical } else { 5.0 * usual_step });
        let rate_hz = count as f64 / seconds;

        let mut notes =
            Vec::from_iter((repeats > 0).then(|| format!("samples that repeat an earlier time: {repeats}")));
        let gaps = steps.count - count;
        notes.extend(
            (gaps > 0).then(|| format!("gaps: {gaps}, of {:.1} s in all", steps.up_to(f64::INFINITY).1 - seconds)),
        );
        notes.extend(
            (!gravity_included)
                .then(|| "gravity has been taken out of its acceleration, and most models need it".to_owned()),
        );
        if let Some(stated) = self.options.rate_hz.filter(|stated| (stated / rate_hz - 1.0).abs() > 0.05) {
            notes.push(format!(
                "its timestamps give {rate_hz:.1} Hz and are believed; training would resample it to {stated} Hz"
            ));
        }
        let mut warnings = report.warnings;
        warnings.extend(notes.iter().map(|note| format!("{}: {note}", self.path().display())));
        let round = |value: f64| (value * 1e4).round() / 1e4;
        Ok(Inspection {
            format: self.parts[0].survey.format,
            samples: sizes.count + report.damaged_rows,
            rate_hz: round(rate_hz),
            seconds: round(report.seconds),
            gravity_included,
            median_accel_magnitude_m_s2: round(size * GRAVITY),
            has_gyro,
            warnings,
        })
    }
}

/// Counts and sums in bins about 0.01% wide, from 2⁻²⁰ to 2²⁰.
struct Histogram {
    bins: Vec<(u64, f64)>,
    count: u64,
}

impl Histogram {
    fn new() -> Self {
        Self { bins: vec![(0, 0.0); Self::bin(f64::INFINITY) + 1], count: 0 }
    }

    /// The bits of a positive float rise with its logarithm.
    fn bin(value: f64) -> usize {
        const LEAST: f32 = 1.0 / (1 << 20) as f32;
        (((value as f32).clamp(LEAST, 1.0 / LEAST).to_bits() - LEAST.to_bits()) >> 10) as usize
    }

    fn add(&mut self, value: f64) {
        let bin = &mut self.bins[Self::bin(value)];
        (bin.0, bin.1, self.count) = (bin.0 + 1, bin.1 + value, self.count + 1);
    }

    fn median(&self) -> Option<f64> {
        let at = |rank: u64| {
            let mut seen = 0;
            let bin = self.bins.iter().find(|bin| {
                seen += bin.0;
                seen > rank
            });
            bin.map(|(count, sum)| sum / *count as f64)
        };
        Some((at(self.count.checked_sub(1)? / 2)? + at(self.count / 2)?) / 2.0)
    }

    fn up_to(&self, limit: f64) -> (u64, f64) {
        self.bins[..=Self::bin(limit)].iter().fold((0, 0.0), |total, bin| (total.0 + bin.0, total.1 + bin.1))
    }
}
