//! The study team's labelled recordings.

use std::collections::BTreeSet;
use std::path::PathBuf;

use capmatch_learn::Model;
use capmatch_learn::metrics::Confusion;
use capmatch_signals::{DataSet, Labelled, ReadOptions, Wearer, WindowOptions, read_data_set};
use clap::{ArgMatches, Args, Command, FromArgMatches};
use serde::Deserialize;

use super::StudyError;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Data {
    pub path: PathBuf,
    #[serde(default)]
    pub labelled_wearers: Vec<String>,
    #[serde(default)]
    pub test_wearers: Vec<String>,
    #[serde(default)]
    pub reading: Reading,
}

pub struct StudyData {
    pub labelled: Labelled,
    pub warnings: Vec<String>,
    test: Vec<Wearer>,
    /// What the test wearers' labels point to.
    classes: Vec<String>,
}

impl Data {
    pub fn read(&self) -> Result<StudyData, StudyError> {
        let DataSet { classes, wearers, warnings, .. } = read_data_set(&self.path, &self.reading.options()?)?;
        let known: BTreeSet<&str> = wearers.iter().map(|wearer| wearer.name.as_str()).collect();
        if let Some(name) =
            self.labelled_wearers.iter().chain(&self.test_wearers).find(|name| !known.contains(&name[..]))
        {
            let known = known.into_iter().collect::<Vec<_>>().join(", ");
            return Err(StudyError::UnknownWearer { path: self.path.clone(), name: name.clone(), known });
        }
        if let Some(name) = self.labelled_wearers.iter().find(|name| self.test_wearers.contains(name)) {
            return Err(StudyError::LabelledAndTested { name: name.clone() });
        }
        let (test, mut rest): (Vec<_>, Vec<_>) =
            wearers.into_iter().partition(|wearer| self.test_wearers.contains(&wearer.name));
        rest.retain(|wearer| self.labelled_wearers.is_empty() || self.labelled_wearers.contains(&wearer.name));
        Ok(StudyData { labelled: Labelled::new(&classes, rest)?, warnings, test, classes })
    }
}

impl StudyData {
    /// Macro-F1 on the test wearers, if any has a label.
    pub fn score(&self, model: &Model) -> Option<f64> {
        let mut confusion = Confusion::new(self.classes.len());
        for wearer in &self.test {
            for (label, prediction) in wearer.labels.iter().zip(model.predict(&wearer.windows)) {
                let predicted = self.classes.iter().position(|class| *class == model.classes[prediction.class])?;
                label.inspect(|&truth| confusion.add(truth, predicted));
            }
        }
        (confusion.total() > 0).then(|| confusion.macro_f1())
    }
}

/// The options for reading recordings as they were typed, so that `serve` reads just as `init` did.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub struct Reading(pub(super) Vec<String>);

impl Reading {
    fn options(&self) -> Result<ReadOptions, StudyError> {
        let parse = || {
            let matches = Self::command().try_get_matches_from(&self.0)?;
            let windows = WindowOptions::from_arg_matches(&matches)?;
            Ok(ReadOptions { windows, ..ReadOptions::from_arg_matches(&matches)? })
        };
        parse().map_err(|error: clap::Error| {
            let problem = error.to_string();
            let problem = problem.lines().next().unwrap_or_default().trim_start_matches("error: ");
            StudyError::Setting(format!("`reading` in study.toml: {problem}"))
        })
    }

    fn command() -> Command {
        Self::augment_args(Command::new("reading").no_binary_name(true).disable_help_flag(true))
    }
}

impl Args for Reading {
    fn augment_args(command: Command) -> Command {
        WindowOptions::augment_args(ReadOptions::augment_args(command))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Reading {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut typed = Vec::new();
        for argument in Self::command().get_arguments() {
            for value in matches.get_raw(argument.get_id().as_str()).into_iter().flatten() {
                typed.push(format!("--{}={}", argument.get_long().unwrap_or_default(), value.display()));
            }
        }
        Ok(Self(typed))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|reading| *self = reading)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reading_options_come_back_as_they_were_typed() {
        let matches = Reading::command().get_matches_from(["--rate", "20", "--channels", "acc,gyro"]);
        let options = Reading::from_arg_matches(&matches).unwrap().options().unwrap();
        assert_eq!((options.rate_hz, options.windows.channels), (Some(20.0), vec!["acc".into(), "gyro".into()]));
        let refusal = Reading(vec!["--rat=20".into()]).options().unwrap_err().to_string();
        assert!(refusal.contains("--rat"), "{refusal}");
    }
}
