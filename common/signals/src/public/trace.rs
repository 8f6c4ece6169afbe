//! Timed rows of three-axis sensors, resampled and cut into windows.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::{assemble, numbers_in};
use crate::data_set::majority;
use crate::files::Source;
use crate::import::resample::{Resampler, Values};
use crate::import::sample::Track;
use crate::{DataSet, Result, Wearer, WindowFormat};

/// One file's rows, in g and rad/s. A sensor that gave nothing in a row is NaN there.
#[derive(Default)]
pub(super) struct Trace {
    seconds: Vec<f64>,
    /// `[row, channel]`
    values: Vec<f32>,
    labels: Vec<Option<usize>>,
}

impl Trace {
    pub fn push(&mut self, seconds: f64, values: impl IntoIterator<Item = f32>, label: Option<usize>) {
        self.seconds.push(seconds);
        self.values.extend(values);
        self.labels.push(label);
    }

    pub fn rows(&self) -> usize {
        self.seconds.len()
    }

    /// Adds windows wherever every sensor runs without a gap. Time alone decides where they lie.
    pub fn cut(&self, wearer: &mut Wearer) {
        let mut steps: Vec<f64> = self.seconds.array_windows().map(|[a, b]| b - a).filter(|&step| step > 0.0).collect();
        steps.sort_unstable_by(f64::total_cmp);
        // Rows that lie further apart are gaps, not a rate to interpolate over.
        let Some(step_seconds) = steps.get(steps.len() / 2).map(|step| step.min(0.1)) else { return };
        let mut first = 0;
        for run in self.seconds.chunk_by(|a, b| (0.0..1.0).contains(&(b - a))) {
            self.cut_run(first, run, Track { slot: 0, step_seconds }, wearer);
            first += run.len();
        }
    }

    fn cut_run(&self, first: usize, seconds: &[f64], track: Track, wearer: &mut Wearer) {
        let format = wearer.windows.format().clone();
        let (origin, width) = (seconds[0], format.channels.len());
        let points = ((seconds[seconds.len() - 1] - origin) * format.rate_hz + 1.01) as usize;
        if points < format.length {
            return;
        }
        let resample = |sensor: usize| {
            let mut resampler = Resampler::new(track, format.rate_hz);
            for (time, row) in seconds.iter().zip(self.values[first * width..].chunks_exact(width)) {
                let values: Values = [row[3 * sensor], row[3 * sensor + 1], row[3 * sensor + 2], 0.0];
                if values.iter().all(|value| value.is_finite()) {
                    resampler.push(time - origin, values);
                }
            }
            resampler.end_run();
            let mut grid = vec![None; points];
            for (point, values) in resampler.ready {
                grid.get_mut(point as usize).into_iter().for_each(|place| *place = Some(values));
            }
            grid
        };
        let grids: Vec<_> = (0..width / 3).map(resample).collect();
        let row_at =
            |point: usize| seconds.partition_point(|time| (time - origin) * format.rate_hz <= point as f64 + 0.01);
        let labels: Vec<_> = (0..points).map(|point| self.labels[first + row_at(point) - 1]).collect();

        let (mut unbroken, mut window) = (0, Vec::new());
        for point in 0..points {
            unbroken = if grids.iter().all(|grid| grid[point].is_some()) { unbroken + 1 } else { 0 };
            if unbroken >= format.length && (unbroken - format.length).is_multiple_of(format.hop) {
                let start = point + 1 - format.length;
                window.clear();
                for channel in 0..width {
                    window.extend(grids[channel / 3][start..=point].iter().flatten().map(|axes| axes[channel % 3]));
                }
                let start_seconds = origin - self.seconds[0] + start as f64 / format.rate_hz;
                wearer.windows.push_at(&window, start_seconds, unbroken > format.length);
                wearer.labels.push(majority(&labels[start..=point]));
            }
        }
    }
}

/// Windows that overlap by half, of the three axes of each sensor. The one named `acc` shows which way is down.
pub(super) fn format_of(sensors: &[&str], rate_hz: f64, length: usize) -> WindowFormat {
    let channels = sensors.iter().flat_map(|sensor| ["x", "y", "z"].map(|axis| format!("{sensor}_{axis}"))).collect();
    WindowFormat { channels, rate_hz, length, hop: length / 2 }
}

/// A set whose files are one recording each. `files` pairs each with its wearer's number.
pub(super) fn read_recordings(
    name: &str,
    format: WindowFormat,
    activities: &[impl AsRef<str>],
    files: Vec<(u32, &Source)>,
    read: impl Fn(&Source) -> Result<Trace> + Sync,
) -> Result<DataSet> {
    let mut by_wearer: BTreeMap<u32, Vec<&Source>> = BTreeMap::new();
    files.into_iter().for_each(|(number, source)| by_wearer.entry(number).or_default().push(source));
    let wearers = by_wearer.into_par_iter().map(|(number, sources)| {
        let (mut wearer, mut warnings) = (Wearer::empty(number.to_string(), &format), Vec::new());
        for source in sources {
            let before = wearer.labels.len();
            read(source)?.cut(&mut wearer);
            if wearer.labels.len() == before {
                warnings
                    .push(format!("left out {}: it is too short or too broken for a window", source.path.display()));
            }
        }
        Ok(((number, wearer), warnings))
    });
    let (wearers, warnings): (BTreeMap<_, _>, Vec<_>) =
        wearers.collect::<Vec<_>>().into_iter().collect::<Result<_>>()?;
    Ok(DataSet { warnings: warnings.concat(), ..assemble(name, format, activities, wearers) })
}

/// Each file with the first number in its name.
pub(super) fn numbered<'a>(files: impl Iterator<Item = &'a Source>) -> Vec<(u32, &'a Source)> {
    files.filter_map(|source| Some((*numbers_in(&source.path).first()?, source))).collect()
}
