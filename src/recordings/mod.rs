//! Commands that read recordings.

mod evaluate;
mod inspect;
mod life_log;
mod predict;
mod track;

use crate::terminal;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show how a recording or a data set is read
    Inspect(inspect::Inspect),
    /// Recognise the activities in a recording
    Predict(predict::Predict),
    /// Score a model, its confidence and its personal versions on wearers who have labels
    Evaluate(evaluate::Evaluate),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Inspect(command) => command.run(),
            Self::Predict(command) => command.run(),
            Self::Evaluate(command) => command.run(),
        }
    }
}

fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| terminal::note(format_args!("warning: {warning}")));
}
