//! Actitracker, or WISDM 1.1 (Kwapisz, Weiss and Moore, 2010): a phone's accelerometer in a pocket, at 20 Hz.
//!
//! Its timestamps repeat and waver, so rows are taken as evenly spaced, and time only shows where a recording breaks.

use std::collections::BTreeMap;

use super::trace::{Trace, format_of};
use super::{Layout, assemble, for_each_line};
use crate::{DataSet, Fault, Result, Wearer};

pub(super) fn read(layout: &Layout) -> Result<DataSet> {
    let format = format_of(&["acc"], 20.0, 128);
    let source = layout.file("WISDM_ar_v1.1_raw.txt")?;
    let (mut rows, mut damaged) = (Vec::new(), 0);
    for_each_line(source, |line| {
        // The published file has lines with two records, a comma before the semicolon, and one record cut short.
        for record in line.split(|&byte| byte == b';').filter(|record| !record.trim_ascii().is_empty()) {
            match parse(record) {
                Some(row) => rows.extend((row.axes != [0.0; 3]).then_some(row)),
                None if damaged < MOST_DAMAGED => damaged += 1,
                None => return Err(Fault::unexpected("wearer,activity,time,x,y,z; in all but 20 records", record)),
            }
        }
        Ok(())
    })?;

    let mut wearers = BTreeMap::new();
    for run in rows.chunk_by(|a, b| a.wearer == b.wearer && a.nanoseconds.abs_diff(b.nanoseconds) < LONGEST_STEP_NS) {
        let mut trace = Trace::default();
        for (index, row) in run.iter().enumerate() {
            trace.push(index as f64 / format.rate_hz, row.axes.map(|value| value / PER_G), Some(row.activity));
        }
        let number = run[0].wearer;
        trace.cut(wearers.entry(number).or_insert_with(|| Wearer::empty(number.to_string(), &format)));
    }
    let warning = (damaged > 0).then(|| format!("{}: left out {damaged} damaged records", source.path.display()));
    Ok(DataSet { warnings: warning.into_iter().collect(), ..assemble("actitracker", format, &ACTIVITIES, wearers) })
}

struct Row {
    wearer: u32,
    activity: usize,
    nanoseconds: u64,
    axes: [f32; 3],
}

fn parse(record: &[u8]) -> Option<Row> {
    let mut cells = str::from_utf8(record).ok()?.split(',').map(str::trim);
    let (wearer, name, nanoseconds) = (cells.next()?.parse().ok()?, cells.next()?, cells.next()?.parse().ok()?);
    let mut axis = || cells.next()?.parse().ok().filter(|value: &f32| value.abs() < 1e9);
    let axes = [axis()?, axis()?, axis()?];
    let activity = ACTIVITIES.iter().position(|known| *known == name)?;
    cells.all(str::is_empty).then_some(Row { wearer, activity, nanoseconds, axes })
}

const ACTIVITIES: [&str; 6] = ["Downstairs", "Jogging", "Sitting", "Standing", "Upstairs", "Walking"];
/// The set's description gives 1 g as 10.
const PER_G: f32 = 10.0;
const LONGEST_STEP_NS: u64 = 1_000_000_000;
const MOST_DAMAGED: usize = 20;
