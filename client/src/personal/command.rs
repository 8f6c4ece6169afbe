//! `capmatch client adapt` and `capmatch client ask`

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::ensure;
use capmatch_learn::Model;
use capmatch_link::files;
use capmatch_signals::{Personal, Place, ReadOptions, csv_cell};

use super::wearing::{Moment, Wearing};

#[derive(clap::Args)]
#[command(after_help = "Example: capmatch client adapt --model model.safetensors --data ada --out ada.safetensors")]
pub struct Adapt {
    /// Where to write the personal model, which only its owner can read
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    wearer: WearerOptions,
}

#[derive(clap::Args)]
#[command(after_help = "Example: capmatch client ask --model model.safetensors --data ada > answers.csv")]
pub struct Ask {
    /// How many moments to list
    #[arg(long, visible_alias = "answers", value_name = "N", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1000))]
    count: u16,
    #[command(flatten)]
    wearer: WearerOptions,
}

#[derive(clap::Args)]
struct WearerOptions {
    /// The study's model
    #[arg(long, value_name = "FILE")]
    model: PathBuf,
    /// One wearer's folder, or one recording. Labels that lie there are used
    #[arg(long, value_name = "PATH")]
    data: PathBuf,
    /// A diary from elsewhere, such as the list from `ask` with its activities filled in
    #[arg(long, value_name = "FILE")]
    labels: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Adapt {
    pub fn run(self) -> anyhow::Result<()> {
        let (model, out) = (Model::load(&self.wearer.model)?, &self.out);
        ensure!(
            !out.exists() || Model::load(out).is_ok_and(|old| old != model && old.standardiser == model.standardiser),
            "{} is already there, and is no personal version of this model; choose another --out",
            out.display()
        );
        let Personal { windows, labels, .. } = self.wearer.read(&model)?;
        files::write(out, Wearing::new(&model, &windows)?.adapt(&labels)?.to_bytes())?;
        let (all, labelled) = (labels.len(), labels.iter().flatten().count());
        Ok(writeln!(io::stdout(), "Adapted to {all} windows, {labelled} of them labelled: {}", out.display())?)
    }
}

impl Ask {
    pub fn run(self) -> anyhow::Result<()> {
        let model = Model::load(&self.wearer.model)?;
        let personal = self.wearer.read(&model)?;
        let moments = Wearing::new(&model, &personal.windows)?.moments_to_label(&personal.labels, self.count.into());
        // Windows overlap, so a moment spans the hop at the middle of each of its own.
        let (hop, length) = (model.format.hop_seconds(), model.format.window_seconds());
        let mut out = io::stdout().lock();
        writeln!(out, "recording,start,end,clock,guess,activity")?;
        for Moment { windows, guess } in moments {
            let Place { recording, calendar } = personal.place(windows.start);
            let start = personal.windows.start_seconds(windows.start) + (length - hop) / 2.0;
            let end = start + windows.len() as f64 * hop;
            let clock = calendar.map_or(String::new(), |calendar| calendar.moment(start));
            let (recording, guess) = (csv_cell(&recording.to_string_lossy()), csv_cell(&model.classes[guess]));
            writeln!(out, "{recording},{start:.2},{end:.2},{clock},{guess},")?;
        }
        Ok(())
    }
}

impl WearerOptions {
    fn read(&self, model: &Model) -> anyhow::Result<Personal> {
        let (diary, most) = (self.labels.as_deref(), Wearing::MOST_WINDOWS);
        let personal = Personal::read(&self.data, diary, &model.format, &model.classes, &self.reading, most)?;
        for warning in &personal.warnings {
            // The work goes on if nobody is listening.
            let _ = writeln!(io::stderr(), "warning: {warning}");
        }
        Ok(personal)
    }
}
