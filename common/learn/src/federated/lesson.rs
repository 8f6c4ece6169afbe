//! What the coordinator publishes each round.

use super::{Archive, ArchiveWriter, Bank, Discriminant, Familiarity, Layout, MethodError, Recipe, Succession};
use crate::Model;

#[derive(Clone)]
pub struct Lesson {
    /// How many rounds were committed before this one.
    pub round: u32,
    pub recipe: Recipe,
    /// The teacher.
    pub model: Model,
    pub bank: Bank,
    /// The discriminant of everyone's moments.
    pub pooled: Discriminant,
    /// The discriminant of the labelled windows alone.
    pub anchor: Discriminant,
    pub familiarity: Familiarity,
    pub succession: Succession,
}

impl Lesson {
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, MethodError> {
        let archive = Archive::open("lesson", bytes, FORMAT)?;
        let recipe: Recipe = archive.json("recipe")?;
        recipe.check()?;
        let model = Model::from_bytes(archive.bytes("model")?)?;
        let (width, classes) = (model.network.architecture().inputs, model.classes.len());
        Ok(Self {
            round: archive.json("round")?,
            bank: Bank::read(&archive, width, classes)?,
            pooled: Discriminant::read(&archive, "pooled", width, classes)?,
            anchor: Discriminant::read(&archive, "anchor", width, classes)?,
            familiarity: Familiarity::read(&archive, width, classes)?,
            succession: Succession::read(&archive, classes)?,
            recipe,
            model,
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let archive = ArchiveWriter::new(FORMAT)
            .json("round", &self.round)
            .json("recipe", &self.recipe)
            .bytes("model", self.model.to_bytes());
        let archive = self.succession.write(self.familiarity.write(self.bank.write(archive)));
        self.anchor.write(self.pooled.write(archive, "pooled"), "anchor").finish()
    }

    /// The shape of a contribution that answers this lesson.
    pub fn layout(&self) -> Layout {
        Layout::new(&self.recipe, self.model.network.architecture())
    }
}

const FORMAT: u32 = 1;
