//! `capmatch predict`

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, ensure};
use capmatch_methods::Classifier;
use capmatch_signals::{ReadOptions, Recording, csv_cell};

use super::life_log::LifeLog;
use super::track::Track;
use crate::terminal;

#[derive(clap::Args)]
#[command(after_help = "Example: capmatch predict --model model.safetensors monday.csv --life-log monday")]
pub struct Predict {
    /// A model from `train`, `demo`, `simulate` or `export`
    #[arg(long, value_name = "FILE")]
    model: PathBuf,
    /// One recording: a file, or the zip or folder of an app's export
    recording: PathBuf,
    /// Judge each window with the help of its neighbours
    #[arg(long)]
    smooth: bool,
    /// Also write bouts.csv, days.csv and timeline.html to this new folder; they are always smoothed
    #[arg(long, value_name = "DIR")]
    life_log: Option<PathBuf>,
    /// In the life log, a bout with less confidence is marked uncertain
    #[arg(long, value_name = "P", default_value_t = 0.5, value_parser = parse_share, requires = "life_log")]
    min_confidence: f32,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Predict {
    pub fn run(self) -> anyhow::Result<()> {
        let model = Classifier::load(&self.model)?;
        if let Some(folder) = &self.life_log {
            let is_free = !folder.exists() || folder.read_dir().is_ok_and(|mut entries| entries.next().is_none());
            ensure!(
                is_free,
                "{} is already there, and is never overwritten; give --life-log a new folder",
                folder.display()
            );
        }
        // Nothing is printed until the whole recording has been read, so a fault leaves no half of a table.
        let recording = Recording::open_for(&self.recording, model.format(), &self.reading)?;
        let (track, report) = Track::recognise(&recording, &model)?;
        super::warn(&report.warnings);
        if let Some(folder) = &self.life_log {
            let title = self.recording.file_name().unwrap_or(self.recording.as_os_str()).to_string_lossy();
            let log = LifeLog::new(&track, &model, report.calendar, self.min_confidence);
            log.write(folder, &title).with_context(|| format!("cannot write the life log to {}", folder.display()))?;
            terminal::note(format_args!("life log: {}", folder.join("timeline.html").display()));
        }
        let classes = if self.smooth { track.smoothed_classes() } else { track.classes() };
        Ok(print_windows(&track, &classes, &model)?)
    }
}

fn print_windows(track: &Track, classes: &[usize], model: &Classifier) -> io::Result<()> {
    let names: Vec<String> = model.classes().iter().map(|name| csv_cell(name)).collect();
    let mut out = io::BufWriter::new(io::stdout().lock());
    writeln!(out, "start_s,end_s,activity,confidence")?;
    for (index, (window, &class)) in track.windows.iter().zip(classes).enumerate() {
        let (start, confidence) = (window.start_seconds, track.probabilities(index)[class]);
        writeln!(out, "{start:.3},{:.3},{},{confidence:.3}", start + model.format().window_seconds(), names[class])?;
    }
    out.flush()
}

fn parse_share(text: &str) -> Result<f32, &'static str> {
    text.parse().ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("expected a number from 0 to 1")
}
