//! Reads a model file of any network in the catalogue.

use std::path::Path;

use capmatch_learn::Model;

use crate::catalogue::ARCHITECTURES;
use crate::{Classifier, Error, Result, model_file};

impl Classifier {
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        capmatch_learn::model_file::load(path.as_ref(), MOST_MEGABYTES, |bytes| match Self::from_bytes(bytes) {
            Err(Error::Learn(cause)) => Err(cause),
            other => Ok(other),
        })?
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        match Model::from_bytes(bytes) {
            // The header is sound and its format known, or the error would be another.
            Err(capmatch_learn::Error::UnknownArchitecture(name)) => {
                let (_, load) = (ARCHITECTURES.iter().find(|(known, _)| *known == name))
                    .ok_or(capmatch_learn::Error::UnknownArchitecture(name))?;
                let (classes, format, stored) = model_file::read(bytes)?;
                let scorer = load(&stored, &classes, &format)?.into();
                Ok(Self::of_scorer(classes, format, scorer))
            }
            model => Ok(model?.into()),
        }
    }
}

const MOST_MEGABYTES: u64 = 1024;
