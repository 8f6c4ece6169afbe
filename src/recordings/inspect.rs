//! `capmatch inspect`

use std::io;
use std::path::PathBuf;

use capmatch_signals::{Inspection, Overview, ReadOptions, Recording, WindowOptions, inspect_data_set, is_data_set};

use crate::terminal::{print, print_json};

#[derive(clap::Args)]
#[command(after_help = "Example: capmatch inspect study/ada/export.zip")]
pub struct Inspect {
    /// A recording (a file, or an app's zip), a folder of recordings, or a public data set
    path: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: ReadOptions,
    #[command(flatten)]
    windows: WindowOptions,
}

impl Inspect {
    pub fn run(self) -> anyhow::Result<()> {
        let options = ReadOptions { windows: self.windows, ..self.reading };
        if is_data_set(&self.path, &options)? {
            let overview = inspect_data_set(&self.path, &options)?;
            super::warn(&overview.warnings);
            Ok(if self.json { print_json(&overview) } else { print_overview(&overview) }?)
        } else {
            let inspection = Recording::open(&self.path, &options)?.inspect()?;
            super::warn(&inspection.warnings);
            Ok(if self.json { print_json(&inspection) } else { print_inspection(&inspection) }?)
        }
    }
}

fn print_inspection(found: &Inspection) -> io::Result<()> {
    let gravity = if found.gravity_included { "with" } else { "without" };
    print(format_args!("format        {}", found.format))?;
    print(format_args!("samples       {} over {:.2} s, at {:.2} Hz", found.samples, found.seconds, found.rate_hz))?;
    print(format_args!("acceleration  {gravity} gravity, median {:.2} m/s²", found.median_accel_magnitude_m_s2))?;
    print(format_args!("gyroscope     {}", if found.has_gyro { "yes" } else { "no" }))
}

fn print_overview(found: &Overview) -> io::Result<()> {
    let counted = |names: &[String], counts: &[usize]| {
        let items: Vec<String> = names.iter().zip(counts).map(|(name, count)| format!("{name} ({count})")).collect();
        if items.is_empty() { "none".into() } else { items.join(", ") }
    };
    let labelled: usize = found.windows_per_class.iter().sum();
    print(format_args!("windows   {}, of which {labelled} are labelled", found.windows))?;
    print(format_args!("channels  {} at {} Hz", found.channels.join(", "), found.rate_hz))?;
    print(format_args!("wearers   {}", counted(&found.wearers, &found.windows_per_wearer)))?;
    print(format_args!("classes   {}", counted(&found.classes, &found.windows_per_class)))
}
