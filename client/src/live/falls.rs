//! A fall, as seen from the waist: a hard and sudden impact, after which the trunk lies still at a new angle.
//!
//! Every measure is a length or an angle between vectors, so it does not matter how the sensor is turned. The
//! thresholds were chosen on SisFall's SA01, SA02, SA03 and SE01 (Sucerquia, López and Vargas-Bonilla, 2016).

use std::ops::Range;

use capmatch_signals::{Window, WindowFormat};

#[derive(Debug)]
pub struct Fall {
    /// Of the impact, into the recording.
    pub seconds: f64,
    pub impact_g: f32,
    pub tilt_degrees: f32,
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

pub fn detect(window: &Window) -> Option<Fall> {
    let at = |time: usize| [0, 1, 2].map(|axis| window.values[axis * AFTER.end + time]);
    let (peak, impact_g) =
        (BEFORE.end..AFTER.end).map(|time| (time, length(at(time)))).max_by(|a, b| a.1.total_cmp(&b.1))?;
    if !IMPACT.contains(&peak) || impact_g < LEAST_IMPACT_G {
        return None;
    }
    let change = |time: usize| length([0, 1, 2].map(|axis| at(time)[axis] - at(time - JOLT_SAMPLES)[axis]));
    let jolt_g = AROUND_IMPACT.map(change).fold(0.0, f32::max);

    let mean = |times: Range<usize>| {
        [0, 1, 2].map(|axis| times.clone().map(|time| at(time)[axis]).sum::<f32>() / times.len() as f32)
    };
    let (before, after) = (mean(BEFORE), mean(AFTER));
    let cosine = (0..3).map(|axis| before[axis] * after[axis]).sum::<f32>() / (length(before) * length(after));
    let tilt_degrees = cosine.clamp(-1.0, 1.0).acos().to_degrees();

    let moment = |power: i32| AFTER.map(|time| length(at(time)).powi(power)).sum::<f32>() / AFTER.len() as f32;
    let unrest_g = (moment(2) - moment(1).powi(2)).max(0.0).sqrt();

    let is_fall = jolt_g >= LEAST_JOLT_G && tilt_degrees >= LEAST_TILT_DEGREES && unrest_g <= MOST_UNREST_G;
    is_fall.then(|| Fall { seconds: window.start_seconds + peak as f64 / RATE_HZ, impact_g, tilt_degrees })
}

fn length([x, y, z]: [f32; 3]) -> f32 {
    (x * x + y * y + z * z).sqrt()
}

const RATE_HZ: f64 = 50.0;
const BEFORE: Range<usize> = 0..75;
const AROUND_IMPACT: Range<usize> = 125..175;
const IMPACT: Range<usize> = 140..150;
const AFTER: Range<usize> = 200..250;
const JOLT_SAMPLES: usize = 5;

const LEAST_IMPACT_G: f32 = 1.7;
/// Lying down quickly can land as hard as a fall from a chair, but not as suddenly.
const LEAST_JOLT_G: f32 = 1.4;
const LEAST_TILT_DEGREES: f32 = 50.0;
const MOST_UNREST_G: f32 = 0.25;
