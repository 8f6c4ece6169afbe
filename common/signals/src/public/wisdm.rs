//! WISDM 2019 (Weiss, Yoneda and Hayajneh): the watch's two sensors, joined by timestamp at 20 Hz.
//!
//! The files are ordered by activity. Rows are parted only where their time jumps, and the runs are put in order of
//! time, so that no label decides where a window lies.

use std::collections::BTreeMap;
use std::ops::Range;

use rayon::prelude::*;

use super::{Layout, assemble, for_each_line, numbers_in, take_number};
use crate::data_set::majority;
use crate::files::Source;
use crate::{DataSet, Fault, GRAVITY, Result, Wearer, WindowFormat};

pub(super) fn read(layout: &Layout) -> Result<DataSet> {
    let format = WindowFormat { hop: 128, ..WindowFormat::inertial(20.0) };
    let (mut activities, mut codes) = (Vec::new(), Vec::new());
    for_each_line(layout.file("activity_key.txt")?, |line| {
        let text = String::from_utf8_lossy(line);
        let (name, code) = text.split_once('=').ok_or_else(|| Fault::unexpected("a line like walking = A", line))?;
        activities.push(name.trim().to_owned());
        codes.push(code.trim().bytes().next());
        Ok(())
    })?;

    let by_wearer = |sensor: &str| -> BTreeMap<u32, &Source> {
        layout
            .folder(&format!("raw/watch/{sensor}"))
            .filter_map(|source| Some((*numbers_in(&source.path).first()?, source)))
            .collect()
    };
    let (accelerometers, gyroscopes) = (by_wearer("accel"), by_wearer("gyro"));
    let pairs: Vec<_> =
        accelerometers.iter().filter_map(|(&id, &accel)| Some((id, accel, *gyroscopes.get(&id)?))).collect();
    if pairs.is_empty() {
        return Err(Fault::NoRecordings.at(&layout.root.join("raw/watch/gyro")));
    }
    let wearers = pairs.par_iter().map(|&(id, accelerometer, gyroscope)| {
        Ok((id, cut(id, &read_rows(accelerometer, &codes)?, &read_rows(gyroscope, &codes)?, &format)))
    });
    let wearers = wearers.collect::<Vec<Result<_>>>().into_iter().collect::<Result<BTreeMap<_, _>>>()?;
    let halved = accelerometers.keys().chain(gyroscopes.keys()).filter(|id| !wearers.contains_key(id));
    let warnings =
        halved.map(|id| format!("wearer {id} is left out: it has only one of the watch's two sensors")).collect();
    Ok(DataSet { warnings, ..assemble("wisdm-2019", format, &activities, wearers) })
}

struct Row {
    nanoseconds: u64,
    axes: [f32; 3],
    activity: usize,
}

/// Without repeats.
fn read_rows(source: &Source, codes: &[Option<u8>]) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for_each_line(source, |line| {
        rows.push(
            parse_row(line, codes)
                .ok_or_else(|| Fault::unexpected("wearer,activity,time,x,y,z; in finite numbers", line))?,
        );
        Ok(())
    })?;
    rows.dedup_by_key(|row| row.nanoseconds);
    Ok(rows)
}

fn parse_row(line: &[u8], codes: &[Option<u8>]) -> Option<Row> {
    let [b',', code, b',', rest @ ..] = &line[line.iter().position(|&byte| byte == b',')?..] else { return None };
    let activity = codes.iter().position(|known| *known == Some(*code))?;
    let digits = rest.iter().take(18).take_while(|byte| byte.is_ascii_digit());
    let (nanoseconds, length) =
        digits.fold((0, 0), |(time, length), digit| (time * 10 + u64::from(digit - b'0'), length + 1));
    let (mut rest, mut axes) = (&rest[length..], [0.0; 3]);
    for axis in &mut axes {
        rest = rest.strip_prefix(b",")?;
        *axis = take_number(&mut rest).ok()?;
    }
    matches!(rest, b";" | b"").then_some(Row { nanoseconds, axes, activity })
}

fn cut(id: u32, accelerometer: &[Row], gyroscope: &[Row], format: &WindowFormat) -> Wearer {
    let pairs = pair_runs(accelerometer, gyroscope);
    let origin = pairs.first().map_or(0, |&pair| shared_time(pair).start);
    let mut wearer = Wearer::empty(id.to_string(), format);
    let (mut window, mut labels) = (vec![0.0; format.values()], vec![None; format.length]);
    for mut rests in pairs {
        let Range { start: first, end } = shared_time(rests);
        let samples = (end - first).div_ceil(STEP_NS) as usize;
        for index in 0..samples / format.length {
            let start = first + (index * format.length) as u64 * STEP_NS;
            for time in 0..format.length {
                let [accel, gyro] = rests.each_mut().map(|rest| interpolate(rest, start + time as u64 * STEP_NS));
                for axis in 0..3 {
                    window[axis * format.length + time] = accel[axis] / GRAVITY as f32;
                    window[(3 + axis) * format.length + time] = gyro[axis];
                }
                labels[time] = Some(rests[0][0].activity);
            }
            wearer.windows.push_at(&window, (start - origin) as f64 / 1e9, index > 0);
            wearer.labels.push(majority(&labels));
        }
    }
    wearer
}

/// Unbroken runs of both sensors, in order of time. Two runs of one sensor can overlap, so each run goes with the
/// one that shares the most time with it.
fn pair_runs<'a>(accelerometer: &'a [Row], gyroscope: &'a [Row]) -> Vec<[&'a [Row]; 2]> {
    let runs = |rows: &'a [Row]| -> Vec<&'a [Row]> {
        let runs =
            rows.chunk_by(|a, b| b.nanoseconds.checked_sub(a.nanoseconds).is_some_and(|step| step < LONGEST_STEP_NS));
        runs.filter(|run| run.len() >= 32).collect()
    };
    let (accelerometer, gyroscope) = (runs(accelerometer), runs(gyroscope));
    let shared = |pair: &[&[Row]; 2]| shared_time(*pair).end.saturating_sub(shared_time(*pair).start);
    let for_accel =
        accelerometer.iter().filter_map(|&accel| gyroscope.iter().map(|&gyro| [accel, gyro]).max_by_key(shared));
    let for_gyro =
        gyroscope.iter().filter_map(|&gyro| accelerometer.iter().map(|&accel| [accel, gyro]).max_by_key(shared));
    let mut pairs: Vec<_> = for_accel.chain(for_gyro).filter(|pair| shared(pair) > 0).collect();
    pairs.sort_by_key(|&pair| shared_time(pair).start);
    pairs.dedup_by_key(|pair| shared_time(*pair));
    pairs
}

fn shared_time([a, b]: [&[Row]; 2]) -> Range<u64> {
    a[0].nanoseconds.max(b[0].nanoseconds)..a[a.len() - 1].nanoseconds.min(b[b.len() - 1].nanoseconds)
}

/// The value at `time`, which lies before the last of `rest`. Rows that no later time needs are dropped.
fn interpolate(rest: &mut &[Row], time: u64) -> [f32; 3] {
    while rest[1].nanoseconds <= time {
        *rest = &rest[1..];
    }
    let (before, after) = (&rest[0], &rest[1]);
    let share = (time - before.nanoseconds) as f32 / (after.nanoseconds - before.nanoseconds) as f32;
    std::array::from_fn(|axis| before.axes[axis] + (after.axes[axis] - before.axes[axis]) * share)
}

const STEP_NS: u64 = 50_000_000;
const LONGEST_STEP_NS: u64 = 500_000_000;
