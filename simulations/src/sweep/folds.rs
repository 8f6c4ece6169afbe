//! Leave one wearer out: `test-wearers = "each"` stands for a run for each wearer.

use std::collections::BTreeMap;

use super::file::Point;
use crate::options::Learning;
use crate::{Error, Population};

/// The wearers who have labels, for each data set that has been read.
#[derive(Default)]
pub(super) struct Folds(BTreeMap<String, Vec<String>>);

impl Folds {
    /// The runs that the point stands for, which are repeats of one another. `None` if it stands for itself.
    pub fn of(&mut self, point: &Point, learning: &Learning) -> Result<Option<Vec<Point>>, Error> {
        if point.options.get(KEY).is_none_or(|value| value != "each") {
            return Ok(None);
        }
        let data = learning.split_key().0;
        if !self.0.contains_key(&data) {
            require_data(learning)?;
            let population = Population::read(&learning.source)?;
            let members = (0..population.names.len()).filter(|&member| population.has_labels(member));
            self.0.insert(data.clone(), members.map(|member| population.names[member].clone()).collect());
        }
        let is_labelled = |name: &str| learning.roles.labelled_wearers.iter().any(|other| other.trim() == name.trim());
        let fold = |name: &String| {
            let mut point = point.clone();
            point.options.insert(KEY.into(), name.clone());
            point.repeated.push(KEY.into());
            point
        };
        let folds: Vec<_> = self.0[&data].iter().filter(|name| !is_labelled(name)).map(fold).collect();
        if folds.is_empty() { Err(Error::TooFewWearers { with_labels: self.0[&data].len() }) } else { Ok(Some(folds)) }
    }
}

pub(super) fn require_data(learning: &Learning) -> Result<(), Error> {
    let data = &learning.source.data;
    match Population::names_synthetic_wearers(data) || data.exists() {
        true => Ok(()),
        false => Err(Error::SweepData { path: data.clone() }),
    }
}

const KEY: &str = "test-wearers";
