//! What a method must provide, and a method with a user's settings.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::error::check_range;
use crate::objective::Objective;
use crate::{Classifier, Error, Result, Student, Task};

/// Implemented by a method's settings, whose fields are those of `--set`.
pub(crate) trait Method: Default + Serialize + DeserializeOwned {
    const NAME: &'static str;
    /// One line for `--help`.
    const ABOUT: &'static str;
    /// What `--without` can switch off. [`Task::uses`] tells which are on.
    const PARTS: &'static [&'static str] = &[];

    /// Refuses settings that could panic, or take all memory.
    fn check(&self) -> Result<()>;

    /// One seed gives one model, at any thread count. It must also work with no unlabelled windows.
    fn train(&self, task: &Task) -> Result<Classifier>;

    /// What to train without the unlabelled windows, to learn what they were worth: the same network for as many
    /// steps. `None` for a method that never reads them, and so is its own control.
    fn control(&self) -> Option<Recipe>;

    /// What a client minimises, for a method that can learn where there is no label.
    fn on_clients(self) -> Option<Box<dyn Objective>> {
        None
    }
}

/// A line of the catalogue.
pub struct Entry {
    pub name: &'static str,
    pub about: &'static str,
    pub parts: &'static [&'static str],
    defaults: fn() -> Recipe,
    /// The outer error is for fields of the wrong type.
    check: fn(&Fields) -> serde_json::Result<Result<()>>,
    train: fn(&Fields, &Task) -> Result<Classifier>,
    control: fn(&Fields) -> Option<Recipe>,
    on_clients: fn(&Fields) -> Option<Box<dyn Objective>>,
}

type Fields = Map<String, Value>;

impl Entry {
    pub(crate) const fn of<M: Method>() -> Self {
        Self {
            name: M::NAME,
            about: M::ABOUT,
            parts: M::PARTS,
            defaults: || Recipe::of(&M::default()),
            check: |fields| Ok(M::deserialize(fields)?.check()),
            train: |fields, task| checked::<M>(fields).train(task),
            control: |fields| checked::<M>(fields).control(),
            on_clients: |fields| checked::<M>(fields).on_clients(),
        }
    }

    pub fn recipe(&self) -> Recipe {
        (self.defaults)()
    }
}

/// A method and its settings, which are always valid.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Recipe {
    #[serde(skip)]
    name: &'static str,
    #[serde(flatten)]
    fields: Fields,
    /// Multiplies every count of steps or epochs.
    effort: f64,
    without: Vec<String>,
}

impl Recipe {
    pub(crate) fn of<M: Method>(method: &M) -> Self {
        let Ok(Value::Object(fields)) = serde_json::to_value(method) else {
            unreachable!("a method's settings are a struct with braces")
        };
        Self { name: M::NAME, fields, effort: 1.0, without: Vec::new() }
    }

    pub fn name(&self) -> &'static str {
        self.name
    }

    pub fn has_field(&self, field: &str) -> bool {
        self.fields.contains_key(&field.replace('-', "_"))
    }

    pub fn with_field(mut self, field: &str, value: Value) -> Result<Self> {
        let field = field.replace('-', "_");
        let mistyped = |reason| Error::Field { field: field.clone(), reason };
        if field == EFFORT {
            self.effort = serde_json::from_value(value).map_err(mistyped)?;
            check_range(EFFORT, self.effort, 0.0001, 100.0)?;
        } else if let Some(old) = self.fields.get_mut(&field) {
            *old = value;
            (self.entry().check)(&self.fields).map_err(mistyped)??;
        } else {
            let known = self.fields.keys().cloned().chain([EFFORT.into()]).collect();
            return Err(Error::UnknownField { method: self.name, field, known });
        }
        Ok(self)
    }

    pub fn without(mut self, part: &str) -> Result<Self> {
        let known = self.entry().parts;
        if !known.contains(&part) {
            return Err(Error::UnknownPart { method: self.name, part: part.into(), known });
        }
        if !self.without.iter().any(|other| other == part) {
            self.without.push(part.into());
        }
        Ok(self)
    }

    /// The parts that are still on.
    pub fn parts(&self) -> impl Iterator<Item = &'static str> {
        self.entry().parts.iter().copied().filter(|part| !self.without.iter().any(|other| other == part))
    }

    pub fn train(&self, task: &Task) -> Result<Classifier> {
        let mut task = task.clone();
        (task.effort, task.without) = (self.effort, self.without.clone());
        (self.entry().train)(&self.fields, &task)
    }

    /// The labels-only control, to be trained on [`Task::without_unlabelled`]. `None` if the method is its own.
    pub fn control(&self) -> Option<Self> {
        let control = (self.entry().control)(&self.fields)?;
        let shared = self.without.iter().filter(|part| control.entry().parts.contains(&part.as_str()));
        Some(Self { effort: self.effort, without: shared.cloned().collect(), ..control })
    }

    /// The method's part at a client, if it has one.
    pub fn student(&self) -> Option<Student> {
        let (on_clients, fields) = (self.entry().on_clients, self.fields.clone());
        on_clients(&fields)?;
        Some(Student::new(move || on_clients(&fields).expect("the same fields gave one before")))
    }

    fn entry(&self) -> &'static Entry {
        crate::METHODS.iter().find(|entry| entry.name == self.name).expect("every method is in the catalogue")
    }
}

fn checked<M: Method>(fields: &Fields) -> M {
    M::deserialize(fields).expect("a recipe's fields were checked when they were set")
}

const EFFORT: &str = "effort";
