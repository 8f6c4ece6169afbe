//! The choices of `--method`: the deployed method, its plainest baseline, and the papers' catalogue.

use std::sync::LazyLock;

use capmatch_methods::METHODS;
use clap::ValueEnum;
use clap::builder::PossibleValue;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Method {
    #[default]
    Capmatch,
    PlainAveraging,
    /// By its place in the catalogue.
    Published(usize),
}

impl ValueEnum for Method {
    fn value_variants<'a>() -> &'a [Self] {
        static ALL: LazyLock<Vec<Method>> = LazyLock::new(|| {
            let published = (0..METHODS.len()).map(Method::Published);
            [Method::Capmatch, Method::PlainAveraging].into_iter().chain(published).collect()
        });
        &ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let (name, about) = match *self {
            Self::Capmatch => ("capmatch", "The method that a deployment runs".to_owned()),
            Self::PlainAveraging => {
                ("plain-averaging", "Clients train on their own pseudo-labels and the coordinator averages them".into())
            }
            Self::Published(place) => {
                let entry = METHODS.get(place)?;
                let commands = if entry.recipe().student().is_some() { "train, simulate" } else { "train" };
                (entry.name, format!("{} [{commands}]", entry.about))
            }
        };
        Some(PossibleValue::new(name).help(about))
    }
}
