//! HAPT (Reyes-Ortiz, Oneto, Samà, Parra and Anguita, 2015): UCI HAR's recordings, uncut and with transitions.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::{Layout, activity_index, assemble, numbers_in, read_matrix};
use crate::data_set::majority;
use crate::error::InFile;
use crate::files::Source;
use crate::{DataSet, Fault, Result, Wearer, WindowFormat};

pub(super) fn read(layout: &Layout) -> Result<DataSet> {
    let format = WindowFormat::inertial(50.0);
    let activities = layout.activity_names()?;
    let labels_file = layout.file("RawData/labels.txt")?;
    let segments = read_matrix(labels_file, 5)?;
    let files: Vec<&Source> = layout.folder("RawData").filter(|source| source.name().starts_with("acc_")).collect();
    let recordings: Vec<_> = files.par_iter().map(|source| read_sensors(layout, source)).collect();

    let mut wearers = BTreeMap::new();
    for (source, sensors) in files.iter().zip(recordings) {
        let sensors = sensors?;
        let &[experiment, user] = &numbers_in(&source.path)[..] else {
            return Err(
                Fault::unexpected("a name like acc_exp01_user01.txt", source.name().as_bytes()).at(&source.path)
            );
        };
        let rows = sensors[0].len() / 3;
        let mut labels = vec![None; rows];
        for &[_, _, activity, first, last] in
            segments.as_chunks().0.iter().filter(|segment| segment[0] as u32 == experiment)
        {
            let activity = activity_index(activity, &activities).in_file(&labels_file.path)?;
            let segment = labels.get_mut((first as usize).saturating_sub(1)..last as usize);
            segment
                .ok_or_else(|| Fault::RowCount { expected: last as usize, found: rows }.at(&source.path))?
                .fill(Some(activity));
        }
        let wearer = wearers.entry(user).or_insert_with(|| Wearer::empty(user.to_string(), &format));
        let mut window = Vec::new();
        for start in (0..(rows + 1).saturating_sub(format.length)).step_by(format.hop) {
            window.clear();
            for channel in 0..6 {
                window.extend(sensors[channel / 3][3 * start + channel % 3..].iter().step_by(3).take(format.length));
            }
            wearer.windows.push_at(&window, start as f64 / format.rate_hz, start > 0);
            wearer.labels.push(majority(&labels[start..][..format.length]));
        }
    }
    if wearers.is_empty() {
        return Err(Fault::NoRecordings.at(&layout.root.join("RawData")));
    }
    let tested = OFFICIAL_TEST_WEARERS.iter().filter(|user| wearers.contains_key(user));
    let official_test_wearers = tested.map(u32::to_string).collect();
    Ok(DataSet { official_test_wearers, ..assemble("hapt", format, &activities, wearers) })
}

/// The accelerometer and the gyroscope, each `[time, axis]`.
fn read_sensors(layout: &Layout, accelerometer: &Source) -> Result<[Vec<f32>; 2]> {
    let gyroscope = layout.file(&format!("RawData/{}", accelerometer.name().replacen("acc", "gyro", 1)))?;
    let sensors = [read_matrix(accelerometer, 3)?, read_matrix(gyroscope, 3)?];
    let [expected, found] = sensors.each_ref().map(|values| values.len() / 3);
    if expected == found { Ok(sensors) } else { Err(Fault::RowCount { expected, found }.at(&gyroscope.path)) }
}

const OFFICIAL_TEST_WEARERS: [u32; 9] = [2, 4, 9, 10, 12, 13, 18, 20, 24];
