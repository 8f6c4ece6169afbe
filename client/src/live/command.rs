//! `capmatch client watch`

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use capmatch_learn::Model;
use capmatch_link::telemetry::{LogOptions, Telemetry};
use capmatch_signals::{ReadOptions, Samples};

use super::delivery::{Webhook, run_command};
use super::falls;
use super::follow::Followed;
use super::monitor::{Care, Monitor};
use super::queue::{Alert, Queue};

#[derive(clap::Args)]
#[command(after_help = "Example: sensor-program | capmatch client watch --model model.safetensors --falls")]
pub struct Watch {
    /// Samples in any text form that `inspect` reads [default: standard input]
    file: Option<PathBuf>,
    /// The model that names activities; `--falls` alone needs none
    #[arg(long, value_name = "FILE", required_unless_present = "falls")]
    model: Option<PathBuf>,
    /// Wait for the file to grow instead of stopping at its end
    #[arg(long, requires = "file")]
    follow: bool,
    #[command(flatten)]
    log: LogOptions,
    #[command(flatten)]
    care: Care,
    /// Run this shell command for each alert, which it gets as JSON on standard input
    #[arg(long, value_name = "COMMAND", group = "recipient", requires = "alert_queue")]
    alert_command: Option<String>,
    /// POST each alert here, with the bearer token in CAPMATCH_WEBHOOK_TOKEN if that is set
    #[arg(long, value_name = "URL", group = "recipient", requires = "alert_queue")]
    alert_webhook: Option<String>,
    /// The folder where alerts wait until they are delivered
    #[arg(long, value_name = "DIR", requires = "recipient")]
    alert_queue: Option<PathBuf>,
    /// Who alerts are about
    #[arg(long, value_name = "NAME", value_parser = parse_wearer)]
    wearer: Option<String>,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Watch {
    pub fn run(self) -> anyhow::Result<()> {
        let _telemetry = Telemetry::start("capmatch-client", self.log, tracing::Level::INFO)?;
        let model = self.model.as_ref().map(Model::load).transpose()?;
        let queue = self.open_queue()?;
        let watched = self.watch(model.as_ref(), queue.as_ref());
        // Alerts that were raised still go out, whatever ended the watch.
        queue.map_or(Ok(()), Queue::close)?;
        watched
    }

    fn open_queue(&self) -> anyhow::Result<Option<Queue>> {
        let Some(folder) = &self.alert_queue else { return Ok(None) };
        let can_alert = self.care.detects_falls() || !self.care.report_on.is_empty();
        ensure!(can_alert, "nothing would raise an alert; add --falls, --arm-on or --report-on");
        let webhook = self.alert_webhook.as_deref().map(Webhook::new).transpose()?;
        let command = self.alert_command.clone().unwrap_or_default();
        let deliver = move |alert: &[u8]| {
            webhook.as_ref().map_or_else(|| run_command(&command, alert), |webhook| webhook.post(alert))
        };
        Queue::open(folder, deliver).map(Some)
    }

    fn watch(&self, model: Option<&Model>, queue: Option<&Queue>) -> anyhow::Result<()> {
        let mut needed = model.map_or_else(falls::format, |model| model.format.clone());
        if self.care.detects_falls() {
            needed.channels.extend(
                falls::format()
                    .channels
                    .into_iter()
                    .filter(|channel| !needed.channels.contains(channel))
                    .collect::<Vec<_>>(),
            );
        }
        let (input, name) = self.input()?;
        let mut samples = Samples::live(input, name, &needed, &self.reading)?;
        let mut monitor = Monitor::new(model, &self.care, |format| samples.cutter(format))?;
        let known_at_start = samples.warnings().len();
        samples.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        let mut events = 0;
        while let Some(sample) = samples.next_sample()? {
            monitor.handle_sample(&sample);
            events += self.announce(&mut monitor, queue)?;
        }
        monitor.handle_end();
        samples.finish().warnings[known_at_start..].iter().for_each(|warning| tracing::warn!("{warning}"));
        events += self.announce(&mut monitor, queue)?;
        if events == 0 && model.is_some() {
            tracing::warn!("the input ended before one window of {:.2} s was full", needed.window_seconds());
        }
        Ok(())
    }

    fn input(&self) -> anyhow::Result<(Box<dyn Read + Send>, &Path)> {
        let Some(path) = self.file.as_deref().filter(|path| *path != Path::new("-")) else {
            return Ok((Box::new(io::stdin()), Path::new("standard input")));
        };
        let cannot_read = || format!("cannot read {}", path.display());
        if self.follow {
            return Ok((Box::new(Followed::open(path).with_context(cannot_read)?), path));
        }
        Ok((Box::new(File::open(path).with_context(cannot_read)?), path))
    }

    /// An alert is on disk before it is printed. Returns the number of events.
    fn announce(&self, monitor: &mut Monitor, queue: Option<&Queue>) -> anyhow::Result<u64> {
        let mut events = 0;
        while let Some(event) = monitor.poll_event() {
            let line = if event.is_alert() {
                let alert = Alert::new(&event, self.wearer.as_deref());
                queue.map_or(Ok(()), |queue| queue.add(&alert))?;
                serde_json::to_string(&alert)?
            } else {
                serde_json::to_string(&event)?
            };
            writeln!(io::stdout(), "{line}")?;
            events += 1;
        }
        Ok(events)
    }
}

fn parse_wearer(name: &str) -> Result<String, &'static str> {
    if name.len() <= 200 { Ok(name.into()) } else { Err("expected at most 200 bytes") }
}
