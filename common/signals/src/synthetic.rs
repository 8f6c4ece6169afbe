//! Made-up wearers with a phone at the waist: the built-in data.
//!
//! Each has a gait, a posture and a sensor tilt of their own, so a model trained on two of them makes mistakes on
//! the rest, as with real people. Scores on them say nothing about real recordings.

use std::array::from_fn;
use std::f32::consts::TAU;

use rand::seq::SliceRandom;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::rotation::Rotation;
use crate::views::noise;
use crate::{DataSet, Wearer, WindowFormat, Windows, seeded};

/// Wearers in the built-in data when no number is given.
pub const DEFAULT_WEARERS: usize = 20;

pub fn data_set(wearers: usize, seed: u64) -> DataSet {
    DataSet {
        name: "synthetic".into(),
        format: WindowFormat::inertial(RATE_HZ.into()),
        classes: ACTIVITIES.iter().map(|activity| activity.name.into()).collect(),
        wearers: (0..wearers).map(|index| wearer(index, seed)).collect(),
        official_test_wearers: Vec::new(),
        synthetic: true,
        warnings: Vec::new(),
    }
}

/// The name of the wearer at `index`: 1, 2, 3 and so on.
pub fn name(index: usize) -> String {
    (index + 1).to_string()
}

/// One wearer of [`data_set`], who does every activity twice, for about 20 seconds at a time.
pub fn wearer(index: usize, seed: u64) -> Wearer {
    let mut rng = seeded(seed, &format!("synthetic wearer {index}"));
    let body = Body::draw(&mut rng);
    let (mut samples, mut activities) = (Vec::new(), Vec::new());
    for _ in 0..2 {
        let mut order: [usize; ACTIVITIES.len()] = from_fn(|activity| activity);
        order.shuffle(&mut rng);
        for activity in order {
            let count = 64 * rng.random_range(11..=23);
            body.perform(activity, count, &mut rng, &mut samples);
            activities.resize(samples.len(), activity);
        }
    }
    let format = WindowFormat::inertial(RATE_HZ.into());
    let (mut windows, mut labels) = (Windows::new(format.clone()), Vec::new());
    let mut window = Vec::new();
    // Bouts last whole hops. Starting half a hop in gives every window a clear majority.
    for start in (format.hop / 2..=samples.len() - format.length).step_by(format.hop) {
        window.clear();
        for channel in 0..6 {
            window.extend(samples[start..][..format.length].iter().map(|sample| sample[channel]));
        }
        windows.push(&window, true);
        labels.push(Some(activities[start + format.length / 2]));
    }
    Wearer { name: name(index), windows, labels }
}

/// How an activity moves the average body. The axes are up, sideways and forwards.
struct Activity {
    name: &'static str,
    /// Of the trunk from upright, in radians.
    lean: f32,
    /// Strides, of two steps each, a second.
    stride_hz: f32,
    /// How hard the feet land, beside walking on the level.
    impact: f32,
    /// The size of the stride's movement, beside walking on the level.
    vigour: f32,
    /// The size of slow, aimless movement, in g.
    sway: f32,
}

/// What sets one wearer apart.
struct Body {
    tilt: Rotation,
    pace: f32,
    restlessness: f32,
    leans: [f32; ACTIVITIES.len()],
    /// `[activity, harmonic, channel]`: the weights of the stride's cosine and sine.
    gaits: [[[[f32; 2]; 6]; HARMONICS]; ACTIVITIES.len()],
}

impl Body {
    fn draw(rng: &mut impl Rng) -> Self {
        let mut normal = || rng.sample::<f32, _>(StandardNormal);
        let (pace, vigour, restlessness) = ((0.08 * normal()).exp(), (0.18 * normal()).exp(), (0.4 * normal()).exp());
        let style: [[[f32; 2]; 6]; HARMONICS] = from_fn(|_| from_fn(|_| [0.22 * normal(), 0.4 * normal()]));
        let gaits = ACTIVITIES.each_ref().map(|activity| {
            from_fn(|harmonic| {
                from_fn(|channel| {
                    let [size, phase] = style[harmonic][channel];
                    let landing = activity.impact.powf(harmonic as f32 / 3.0);
                    let size =
                        STRIDE[harmonic][channel] * activity.vigour * vigour * landing * (size + 0.15 * normal()).exp();
                    let phase =
                        (channel * (harmonic + 1)) as f32 * (0.9 + 0.1 * activity.impact) + phase + 0.2 * normal();
                    [size * phase.cos(), size * phase.sin()]
                })
            })
        });
        let leans = ACTIVITIES.each_ref().map(|activity| activity.lean + 0.06 * normal());
        Self { tilt: Rotation::random(0.11, rng), pace, restlessness, leans, gaits }
    }

    /// Adds `count` samples of one bout.
    fn perform(&self, index: usize, count: usize, rng: &mut impl Rng, samples: &mut Vec<[f32; 6]>) {
        let activity = &ACTIVITIES[index];
        let posture =
            Rotation::about([0.0, self.leans[index] + rng.random_range(-0.08..0.08), rng.random_range(-0.06..0.06)]);
        let step = TAU * activity.stride_hz * self.pace * rng.random_range(0.95..1.05) / RATE_HZ;
        let sway = activity.sway * self.restlessness * rng.random_range(0.7..1.4);
        let (mut phase, mut counter) = (rng.random_range(0.0..TAU), rng.next_u32());
        let mut drift = [0.0; 8];
        for _ in 0..count {
            let white: [f32; 16] = from_fn(|lane| noise(counter.wrapping_add(lane as u32)));
            counter = counter.wrapping_add(16);
            drift = from_fn(|lane| 0.96 * drift[lane] + 0.28 * white[lane]);
            let mut motion: [f32; 6] = from_fn(|channel| sway * SWAY[channel] * drift[channel]);
            if activity.stride_hz > 0.0 {
                phase = (phase + step * (1.0 + 0.08 * drift[6])) % TAU;
                let (sin, cos) = phase.sin_cos();
                let mut wave = [1.0 + 0.15 * drift[7], 0.0];
                for harmonic in &self.gaits[index] {
                    wave = [wave[0] * cos - wave[1] * sin, wave[0] * sin + wave[1] * cos];
                    motion = from_fn(|channel| {
                        motion[channel] + harmonic[channel][0] * wave[0] + harmonic[channel][1] * wave[1]
                    });
                }
            }
            let [up, sideways, forwards, yaw, pitch, roll] = motion;
            let sensed =
                [[1.0 + up, sideways, forwards], [yaw, pitch, roll]].map(|axes| self.tilt.turn(posture.turn(axes)));
            let floor = 0.004 + 0.03 * activity.vigour;
            samples.push(from_fn(|channel| sensed[channel / 3][channel % 3] + floor * white[8 + channel]));
        }
    }
}

const RATE_HZ: f32 = 50.0;
const HARMONICS: usize = 6;

/// Sorted by name.
const ACTIVITIES: [Activity; 6] = [
    Activity { name: "lying", lean: 1.35, stride_hz: 0.0, impact: 1.0, vigour: 0.0, sway: 0.003 },
    Activity { name: "sitting", lean: 0.3, stride_hz: 0.0, impact: 1.0, vigour: 0.0, sway: 0.004 },
    Activity { name: "stairs_down", lean: -0.02, stride_hz: 0.97, impact: 1.5, vigour: 1.15, sway: 0.05 },
    Activity { name: "stairs_up", lean: -0.18, stride_hz: 0.8, impact: 0.7, vigour: 1.05, sway: 0.05 },
    Activity { name: "standing", lean: 0.0, stride_hz: 0.0, impact: 1.0, vigour: 0.0, sway: 0.009 },
    Activity { name: "walking", lean: -0.05, stride_hz: 0.9, impact: 1.0, vigour: 1.0, sway: 0.04 },
];

/// `[harmonic, channel]`, in g and rad/s. The body rises and surges at each step, and sways and turns at each stride.
const STRIDE: [[f32; 6]; HARMONICS] = [
    [0.03, 0.10, 0.03, 0.35, 0.10, 0.20],
    [0.24, 0.04, 0.15, 0.10, 0.25, 0.08],
    [0.04, 0.09, 0.03, 0.22, 0.08, 0.16],
    [0.11, 0.03, 0.07, 0.08, 0.18, 0.05],
    [0.03, 0.06, 0.02, 0.14, 0.06, 0.09],
    [0.07, 0.02, 0.04, 0.05, 0.10, 0.04],
];

/// Each channel's share of the sway.
const SWAY: [f32; 6] = [0.4, 1.0, 1.0, 3.0, 2.0, 2.0];

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Labelled;

    #[test]
    fn a_wearer_follows_from_index_and_seed_alone() {
        assert_eq!(data_set(3, 7).wearers[2], wearer(2, 7));
        assert_ne!(wearer(2, 7).windows.window(0), wearer(2, 8).windows.window(0));
        assert_ne!(wearer(2, 7).windows.window(0), wearer(1, 7).windows.window(0));
    }

    #[test]
    fn every_wearer_does_every_activity_in_one_chain() {
        let data = data_set(4, 0);
        for wearer in data.wearers {
            assert_eq!(wearer.windows.chains().len(), 1);
            assert_eq!(Labelled::new(&data.classes, vec![wearer]).unwrap().classes, data.classes);
        }
    }
}
