//! USC-HAD (Zhang and Sawchuk, 2012): a sensor at the hip, with a MATLAB file for each trial.

use super::trace::{Trace, format_of, read_recordings};
use super::{Layout, matlab, numbers_in};
use crate::error::InFile;
use crate::files::Source;
use crate::{DataSet, Fault, Result};

pub(super) fn read(layout: &Layout) -> Result<DataSet> {
    let files = layout.marked().filter_map(|source| Some((*numbers_in(source.path.parent()?).first()?, source)));
    read_recordings("usc-had", format_of(&["acc", "gyro"], 50.0, 128), &ACTIVITIES, files.collect(), read_trial)
}

fn read_trial(source: &Source) -> Result<Trace> {
    let activity = numbers_in(&source.path).first().and_then(|&number| (number as usize).checked_sub(1));
    let Some(activity) = activity.filter(|&index| index < ACTIVITIES.len()) else {
        return Err(Fault::unexpected("an activity from a1 to a12", source.name().as_bytes()).at(&source.path));
    };
    let columns = source.open().and_then(|file| matlab::columns(file, "sensor_readings")).in_file(&source.path)?;
    let columns: [Vec<f32>; 6] = columns
        .try_into()
        .map_err(|columns: Vec<_>| Fault::ValueCount { expected: 6, found: columns.len() }.at(&source.path))?;
    let mut trace = Trace::default();
    for row in 0..columns[0].len() {
        let [x, y, z, turns @ ..] = columns.each_ref().map(|column| column[row]);
        trace.push(row as f64 / 100.0, [x, y, z].into_iter().chain(turns.map(f32::to_radians)), Some(activity));
    }
    Ok(trace)
}

const ACTIVITIES: [&str; 12] = [
    "walking forward",
    "walking left",
    "walking right",
    "walking upstairs",
    "walking downstairs",
    "running forward",
    "jumping up",
    "sitting",
    "standing",
    "sleeping",
    "elevator up",
    "elevator down",
];
