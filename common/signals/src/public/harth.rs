//! HARTH (Logacjov, Bach, Kongsvold, Bårdstu and Mork, 2021): accelerometers on the lower back and the thigh.

use jiff::civil::DateTime;

use super::trace::{Trace, format_of, numbered, read_recordings};
use super::{Layout, coded_activity, for_each_line};
use crate::files::Source;
use crate::{DataSet, Fault, Result};

pub(super) fn read(layout: &Layout) -> Result<DataSet> {
    let format = format_of(&["acc", "thigh_acc"], 50.0, 128);
    read_recordings("harth", format, &ACTIVITIES.map(|(_, name)| name), numbered(layout.marked()), read_wearer)
}

fn read_wearer(source: &Source) -> Result<Trace> {
    let (mut trace, mut header, mut start) = (Trace::default(), None, None);
    for_each_line(source, |line| {
        let text = String::from_utf8_lossy(line);
        let cells: Vec<&str> = text.split(',').map(|cell| cell.trim().trim_matches('"')).collect();
        // Some files have a column of row numbers too, so columns are found by name.
        let Some((places, width)) = header else {
            let found = COLUMNS.map(|name| cells.iter().position(|cell| cell.eq_ignore_ascii_case(name)));
            if found.contains(&None) {
                return Err(Fault::unexpected("a header with timestamp, back_x to thigh_z, and label", line));
            }
            header = Some((found.map(Option::unwrap_or_default), cells.len()));
            return Ok(());
        };
        if cells.len() != width {
            return Err(Fault::ValueCount { expected: width, found: cells.len() });
        }
        let [time, numbers @ ..] = places.map(|place| cells[place]);
        let time: DateTime =
            time.parse().map_err(|_| Fault::unexpected("a time like 2019-01-12 00:00:00.020", time.as_bytes()))?;
        let mut values = [0.0; 7];
        for (value, cell) in values.iter_mut().zip(numbers) {
            let number = cell.parse().ok().filter(|number: &f32| number.abs() < 1e9);
            *value = number.ok_or_else(|| Fault::unexpected("a finite number", cell.as_bytes()))?;
        }
        let [axes @ .., code] = values;
        let seconds = time.duration_since(*start.get_or_insert(time)).as_secs_f64();
        trace.push(seconds, axes, coded_activity(code.into(), &ACTIVITIES)?);
        Ok(())
    })?;
    Ok(trace)
}

const COLUMNS: [&str; 8] = ["timestamp", "back_x", "back_y", "back_z", "thigh_x", "thigh_y", "thigh_z", "label"];

const ACTIVITIES: [(u32, &str); 12] = [
    (1, "walking"),
    (2, "running"),
    (3, "shuffling"),
    (4, "stairs ascending"),
    (5, "stairs descending"),
    (6, "standing"),
    (7, "sitting"),
    (8, "lying"),
    (13, "cycling sitting"),
    (14, "cycling standing"),
    (130, "cycling sitting inactive"),
    (140, "cycling standing inactive"),
];
