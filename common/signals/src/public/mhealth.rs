//! mHealth (Baños, García and others, 2014): sensors on the chest, left ankle and right forearm, at 50 Hz.

use super::trace::{Trace, format_of, numbered, read_recordings};
use super::{Layout, coded_activity, for_each_row};
use crate::{DataSet, GRAVITY, Result};

pub(super) fn read(layout: &Layout) -> Result<DataSet> {
    let format = format_of(&SENSORS.map(|(name, ..)| name), RATE_HZ, 128);
    read_recordings("mhealth", format, &ACTIVITIES.map(|(_, name)| name), numbered(layout.marked()), |source| {
        let mut trace = Trace::default();
        for_each_row(source, 24, |row| {
            let values = SENSORS.iter().flat_map(|&(_, first, unit)| (first..first + 3).map(move |at| row[at] * unit));
            let seconds = trace.rows() as f64 / RATE_HZ;
            trace.push(seconds, values.map(|value| value as f32), coded_activity(row[23], &ACTIVITIES)?);
            Ok(())
        })?;
        Ok(trace)
    })
}

const RATE_HZ: f64 = 50.0;

/// Each with its first column and its unit.
const SENSORS: [(&str, usize, f64); 5] = [
    ("acc", 0, 1.0 / GRAVITY),
    ("ankle_acc", 5, 1.0 / GRAVITY),
    ("ankle_gyro", 8, 1_f64.to_radians()),
    ("arm_acc", 14, 1.0 / GRAVITY),
    ("arm_gyro", 17, 1_f64.to_radians()),
];

const ACTIVITIES: [(u32, &str); 12] = [
    (1, "standing still"),
    (2, "sitting and relaxing"),
    (3, "lying down"),
    (4, "walking"),
    (5, "climbing stairs"),
    (6, "waist bends forward"),
    (7, "frontal elevation of arms"),
    (8, "knees bending"),
    (9, "cycling"),
    (10, "jogging"),
    (11, "running"),
    (12, "jump front and back"),
];
