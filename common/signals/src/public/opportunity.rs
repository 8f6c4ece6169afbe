//! OPPORTUNITY (Roggen and others, 2010): the five inertial units on the back and arms, in 17 gestures at 30 Hz.

use super::trace::{Trace, format_of, numbered, read_recordings};
use super::{Layout, coded_activity, for_each_row, has_shape};
use crate::{DataSet, Result};

pub(super) fn read(layout: &Layout) -> Result<DataSet> {
    let sensors: Vec<_> = UNITS.iter().flat_map(|(place, _)| [format!("{place}acc"), format!("{place}gyro")]).collect();
    // A window of 128 samples would outlast most gestures.
    let format = format_of(&sensors.iter().map(String::as_str).collect::<Vec<_>>(), 30.0, 64);
    let drills = layout.folder("dataset").filter(|source| has_shape(&source.path, "S#-Drill.dat"));
    let files = numbered(layout.marked().chain(drills));
    read_recordings("opportunity", format, &GESTURES.map(|(_, name)| name), files, |source| {
        let mut trace = Trace::default();
        for_each_row(source, 250, |row| {
            // Thousandths: of g, and of the gyroscope's own unit, which the set does not state.
            let values = UNITS.iter().flat_map(|&(_, first)| &row[first..][..6]).map(|value| (value / 1e3) as f32);
            trace.push(row[0] / 1e3, values, coded_activity(row[249], &GESTURES)?);
            Ok(())
        })?;
        Ok(trace)
    })
}

/// Each with its first column. The first is on the back.
const UNITS: [(&str, usize); 5] =
    [("", 37), ("right_upper_arm_", 50), ("right_forearm_", 63), ("left_upper_arm_", 76), ("left_forearm_", 89)];

const GESTURES: [(u32, &str); 17] = [
    (406516, "open door 1"),
    (406517, "open door 2"),
    (404516, "close door 1"),
    (404517, "close door 2"),
    (406520, "open fridge"),
    (404520, "close fridge"),
    (406505, "open dishwasher"),
    (404505, "close dishwasher"),
    (406519, "open drawer 1"),
    (404519, "close drawer 1"),
    (406511, "open drawer 2"),
    (404511, "close drawer 2"),
    (406508, "open drawer 3"),
    (404508, "close drawer 3"),
    (408512, "clean table"),
    (407521, "drink from cup"),
    (405506, "toggle switch"),
];
