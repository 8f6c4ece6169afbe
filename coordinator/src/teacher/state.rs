//! The teacher between rounds, as the store keeps it: model, optimiser, the clients' moments and the round.

use std::sync::Arc;

use capmatch_learn::federated::{Archive, ArchiveWriter, MethodError, Moments};
use capmatch_learn::{Device, Model};
use capmatch_signals::Labelled;

use super::labels::Labels;
use super::{Purpose, Teacher};

impl Teacher {
    /// `labelled` may have gained windows since, but not classes or channels.
    pub fn restore(bytes: &[u8], labelled: &Labelled, device: Device) -> Result<Self, MethodError> {
        let archive = Archive::open(WHAT, bytes, FORMAT)?;
        let model = Model::from_bytes(archive.bytes("model")?)?;
        if model.classes != labelled.classes {
            return Err(MethodError::OtherClasses {
                expected: model.classes.join(", "),
                found: labelled.classes.join(", "),
            });
        }
        model.check_windows(labelled.format())?;

        let labels = Labels::new(labelled, Some(&model));
        let (width, classes) = (labels.width(), labels.class_count());
        let teacher = Self {
            recipe: archive.json("recipe")?,
            seed: archive.json("seed")?,
            device,
            round: archive.json("round")?,
            labels: Arc::new(labels),
            model,
            optimiser: archive.bytes("optimiser")?.to_vec(),
            heard: Moments::from_flat(width, classes, &archive.numbers("heard", Moments::flat_len(width, classes))?),
            shift: archive.numbers("shift", width * classes)?,
        };
        teacher.recipe.check()?;
        match teacher.bank(&teacher.heard, Purpose::Drawing) {
            Some(_) => Ok(teacher),
            None => Err(MethodError::Damaged { what: WHAT, cause: "no windows have its moments".into() }),
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        ArchiveWriter::new(FORMAT)
            .json("recipe", &self.recipe)
            .json("seed", &self.seed)
            .json("round", &self.round)
            .bytes("model", self.model.to_bytes())
            .bytes("optimiser", self.optimiser.clone())
            .numbers("heard", &self.heard.flatten())
            .numbers("shift", &self.shift)
            .finish()
    }
}

const WHAT: &str = "teacher's state";
const FORMAT: u32 = 1;
