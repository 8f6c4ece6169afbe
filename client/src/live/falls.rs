//! A fall, as seen from the waist: a sudden impact, after which the trunk lies still at a new angle.
//!
//! Every measure is a length or an angle between vectors, so it does not matter how the sensor is turned. The
//! default thresholds were chosen on SisFall (Sucerquia, López and Vargas-Bonilla, 2016); see `benchmarks/falls.py`.

use std::ops::Range;

use capmatch_signals::{Window, WindowFormat};
use serde::Deserialize;

#[derive(Debug)]
pub struct Fall {
    /// Of the impact, into the recording.
    pub seconds: f64,
    pub impact_g: f32,
    pub jolt_g: f32,
    pub tilt_degrees: f32,
}

/// Lower ones miss fewer falls and raise more false alarms.
#[derive(clap::Args, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[command(about = None, long_about = None)]
pub struct Thresholds {
    // Lying down quickly can land as hard as a fall from a chair, but seldom as suddenly.
    /// A fall changes the acceleration by at least this much within 0.1 s
    #[arg(long = "least-jolt", value_name = "G", default_value_t = LEAST_JOLT_G)]
    jolt_g: f32,
    /// A fall leaves the trunk at least this far from its angle before
    #[arg(long = "least-tilt", value_name = "DEGREES", default_value_t = LEAST_TILT_DEGREES)]
    tilt_degrees: f32,
}

impl Thresholds {
    /// Outside these ranges, nothing or nearly every movement would be a fall.
    pub(super) fn are_sensible(self) -> bool {
        (0.5..=8.0).contains(&self.jolt_g) && (10.0..=90.0).contains(&self.tilt_degrees)
    }
}

impl Default for Thresholds {
    fn default() -> Self {
        Self { jolt_g: LEAST_JOLT_G, tilt_degrees: LEAST_TILT_DEGREES }
    }
}

/// Five seconds of acceleration. Each moment passes through [`IMPACT`] once.
pub fn format() -> WindowFormat {
    WindowFormat {
        channels: ["acc_x", "acc_y", "acc_z"].map(String::from).into(),
        rate_hz: RATE_HZ,
        length: AFTER.end,
        hop: IMPACT.len(),
    }
}

pub fn detect(window: &Window, least: Thresholds) -> Option<Fall> {
    // No earlier window has covered the first seconds after a start or a gap.
    let most_early = if window.continues_chain { 0 } else { IMPACT.start - EARLIEST_IMPACT };
    (0..=most_early).rev().step_by(IMPACT.len()).find_map(|early| detect_at(window, early, least))
}

/// Looks for an impact `early` samples before [`IMPACT`].
fn detect_at(window: &Window, early: usize, least: Thresholds) -> Option<Fall> {
    let [around_impact, impact, lying] =
        [AROUND_IMPACT, IMPACT, AFTER].map(|times| times.start - early..times.end - early);
    let upright = 0..BEFORE.end.saturating_sub(early).max(SHORTEST_BEFORE);
    let at = |time: usize| [0, 1, 2].map(|axis| window.values[axis * AFTER.end + time]);
    let (peak, impact_g) =
        (upright.end..lying.end).map(|time| (time, length(at(time)))).max_by(|a, b| a.1.total_cmp(&b.1))?;
    if !impact.contains(&peak) {
        return None;
    }
    let change = |time: usize| length([0, 1, 2].map(|axis| at(time)[axis] - at(time - JOLT_SAMPLES)[axis]));
    let jolt_g = around_impact.map(change).fold(0.0, f32::max);

    let mean = |times: Range<usize>| {
        [0, 1, 2].map(|axis| times.clone().map(|time| at(time)[axis]).sum::<f32>() / times.len() as f32)
    };
    let (before, after) = (mean(upright), mean(lying.clone()));
    let cosine = (0..3).map(|axis| before[axis] * after[axis]).sum::<f32>() / (length(before) * length(after));
    let tilt_degrees = cosine.clamp(-1.0, 1.0).acos().to_degrees();

    let moment = |power: i32| lying.clone().map(|time| length(at(time)).powi(power)).sum::<f32>() / AFTER.len() as f32;
    let unrest_g = (moment(2) - moment(1).powi(2)).max(0.0).sqrt();

    let is_fall = jolt_g >= least.jolt_g && tilt_degrees >= least.tilt_degrees && unrest_g <= MOST_UNREST_G;
    is_fall.then(|| Fall { seconds: window.start_seconds + peak as f64 / RATE_HZ, impact_g, jolt_g, tilt_degrees })
}

fn length([x, y, z]: [f32; 3]) -> f32 {
    (x * x + y * y + z * z).sqrt()
}

const RATE_HZ: f64 = 50.0;
const BEFORE: Range<usize> = 0..75;
const AROUND_IMPACT: Range<usize> = 125..175;
const IMPACT: Range<usize> = 140..150;
const AFTER: Range<usize> = 200..250;
const EARLIEST_IMPACT: usize = 50;
const SHORTEST_BEFORE: usize = 25;
const JOLT_SAMPLES: usize = 5;

const LEAST_JOLT_G: f32 = 1.55;
const LEAST_TILT_DEGREES: f32 = 55.0;
const MOST_UNREST_G: f32 = 0.25;
