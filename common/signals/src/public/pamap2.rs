//! PAMAP2 (Reiss and Stricker, 2012): sensors on the chest, hand and ankle, in the twelve activities of its protocol.

use super::trace::{Trace, format_of, numbered, read_recordings};
use super::{Layout, coded_activity, for_each_row};
use crate::{DataSet, GRAVITY, Result};

pub(super) fn read(layout: &Layout) -> Result<DataSet> {
    let format = format_of(&["acc", "gyro", "hand_acc", "hand_gyro", "ankle_acc", "ankle_gyro"], 50.0, 128);
    read_recordings("pamap2", format, &ACTIVITIES.map(|(_, name)| name), numbered(layout.marked()), |source| {
        let mut trace = Trace::default();
        for_each_row(source, 54, |row| {
            // A unit's 17 columns are its temperature, two accelerometers, the gyroscope and more. The second
            // accelerometer saturates in running.
            let values = [CHEST, HAND, ANKLE].into_iter().flat_map(|unit| {
                let accelerations = row[unit + 1..][..3].iter().map(|value| value / GRAVITY);
                accelerations.chain(row[unit + 7..][..3].iter().copied())
            });
            trace.push(row[0], values.map(|value| value as f32), coded_activity(row[1], &ACTIVITIES)?);
            Ok(())
        })?;
        Ok(trace)
    })
}

const HAND: usize = 3;
const CHEST: usize = 20;
const ANKLE: usize = 37;

const ACTIVITIES: [(u32, &str); 12] = [
    (1, "lying"),
    (2, "sitting"),
    (3, "standing"),
    (4, "walking"),
    (5, "running"),
    (6, "cycling"),
    (7, "nordic walking"),
    (12, "ascending stairs"),
    (13, "descending stairs"),
    (16, "vacuum cleaning"),
    (17, "ironing"),
    (24, "rope jumping"),
];
