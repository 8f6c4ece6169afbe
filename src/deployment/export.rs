//! `capmatch export`

use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use capmatch_coordinator::study::{Study, StudyError};
use capmatch_learn::{Error, Model, model_file};

use crate::terminal::print;

#[derive(clap::Args)]
#[group(id = "export")]
#[command(
    after_help = "Examples:\n  capmatch export study --out model.safetensors\n  capmatch export model.safetensors --out model.onnx"
)]
pub struct Options {
    /// A study's folder, or a model file
    #[arg(value_name = "STATE|MODEL")]
    source: PathBuf,
    /// The file to write: ONNX, from samples to scores, if its name ends in .onnx, and otherwise a model file
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The model after this round; 0 has learned from labels alone [default: the last]
    #[arg(long, value_name = "N")]
    round: Option<u32>,
}

impl Options {
    pub fn run(self) -> anyhow::Result<()> {
        let is_study = !self.source.is_file() && !self.is_a_run();
        let (model, name) = if is_study { self.model_from_study()? } else { self.model_from_file()? };
        let out = self.out.display();
        let ends_in = |ending| self.out.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(ending));
        let is_other_file = self.out.metadata().is_ok_and(|file| file.is_file() && file.len() > 0)
            && !(ends_in("onnx") || ends_in("safetensors") || Model::load(&self.out).is_ok());
        ensure!(!is_other_file, "{out} is already there, and is no model: choose another --out");
        if ends_in("onnx") {
            capmatch_onnx::save(&model, &self.out).with_context(|| format!("cannot write {out}"))?;
        } else {
            model.save(&self.out)?;
        }
        Ok(print(format_args!("Wrote {name} to {out}."))?)
    }

    fn is_a_run(&self) -> bool {
        self.source.join(model_file::NAME).is_file()
            && matches!(Study::open(&self.source), Err(StudyError::NoStudy { .. }))
    }

    fn model_from_file(&self) -> anyhow::Result<(Model, String)> {
        ensure!(self.round.is_none(), "--round needs a study's folder, and {} is none", self.source.display());
        match Model::load(&self.source) {
            Err(Error::InFile { path, cause }) if matches!(*cause, Error::UnknownArchitecture(_)) => {
                bail!("{} is a model of another method, and only the default network exports", path.display())
            }
            model => Ok((model?, "the model".into())),
        }
    }

    fn model_from_study(&self) -> anyhow::Result<(Model, String)> {
        let study = Study::open(&self.source)?;
        ensure!(!study.owns(&self.out), "{} is part of the study: choose another name", self.out.display());
        let round = self.round.map_or_else(|| study.store().round(), Ok)?;
        Ok((study.model(Some(round))?, format!("the model of round {round}")))
    }
}
