//! Other ways to use the same data, scored on the same split.

use capmatch_learn::federated::{Part, Recipe};
use clap::ValueEnum;

use crate::experiment::Venue;
use crate::options::{Method, Settings, spelling};
use crate::result::Compared;
use crate::{Error, Experiment, Laboratory, classical, leak};

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Comparison {
    /// The better of a forest and a logistic regression, on the labels alone
    Classical,
    /// Every training window labelled: what the unlabelled data could be worth
    AllLabels,
    /// Self-trained clients, averaged
    PlainAveraging,
    /// The clients' windows on the coordinator's machine
    Pooled,
    /// The method with each part switched off in turn
    Ablations,
    /// All of the above
    All,
    /// The same rounds with sums in floating point, neither rounded nor masked, and without noise
    Unrounded,
}

impl Laboratory {
    /// Runs what `--compare` asks for, telling `observe` of each score.
    pub fn compare(&mut self, experiment: &Experiment, observe: impl Fn(&Compared)) -> Result<Vec<Compared>, Error> {
        let mut compared = Vec::new();
        for (name, trial) in trials(&experiment.settings, &experiment.recipe) {
            let macro_f1 = match trial {
                Trial::Classical => self.remember(experiment, name.clone(), || classical::macro_f1(experiment))?,
                Trial::LabelsOnly(settings) => {
                    let key = format!("{name} {}", settings.recipe()?.teacher_key());
                    self.remember(experiment, key, || {
                        let labelled = Experiment::new(&experiment.population, &settings, Venue::OneMachine)?;
                        Ok(labelled.control(labelled.warm_start()?)?.0.last_score())
                    })?
                }
                Trial::Unrounded(settings) => {
                    let other = Experiment::new(&experiment.population, &settings, experiment.venue)?;
                    leak::unrounded_score(&other, self.warm_teacher(&other)?)?
                }
                Trial::Run(settings, venue) => {
                    let other = Experiment::new(&experiment.population, &settings, venue.unwrap_or(experiment.venue))?;
                    other.learn(self.warm_teacher(&other)?, &|_| {})?.history.last_score()
                }
            };
            let score = Compared { name, macro_f1 };
            observe(&score);
            compared.push(score);
        }
        Ok(compared)
    }
}

impl Experiment {
    pub fn comparison_count(&self) -> usize {
        trials(&self.settings, &self.recipe).len()
    }
}

/// Whether one of these puts every training wearer on one machine.
pub(crate) fn need_everyone(asked: &[Comparison]) -> bool {
    [Comparison::AllLabels, Comparison::Pooled, Comparison::All].iter().any(|comparison| asked.contains(comparison))
}

enum Trial {
    Classical,
    LabelsOnly(Settings),
    Unrounded(Settings),
    /// In the experiment's own venue, unless one is given.
    Run(Settings, Option<Venue>),
}

fn trials(settings: &Settings, recipe: &Recipe) -> Vec<(String, Trial)> {
    let changed = |change: &dyn Fn(&mut Settings)| {
        let mut settings = settings.clone();
        change(&mut settings);
        settings
    };
    let unprotected = |settings: &mut Settings| (settings.federation.epsilon, settings.federation.delta) = (None, None);
    let asked = &settings.learning.compare;
    let mut trials = Vec::new();
    for &comparison in Comparison::value_variants() {
        let implied = asked.contains(&Comparison::All) && comparison != Comparison::Unrounded;
        if !asked.contains(&comparison) && !implied {
            continue;
        }
        let name = spelling(comparison);
        match comparison {
            Comparison::Classical => trials.push((name, Trial::Classical)),
            Comparison::AllLabels => {
                let labelled = changed(&|settings| {
                    unprotected(settings);
                    settings.federation.partition = Default::default();
                    settings.learning.roles.label_everyone = true;
                });
                trials.push((name, Trial::LabelsOnly(labelled)));
            }
            Comparison::PlainAveraging => {
                let averaged = changed(&|settings| {
                    unprotected(settings);
                    settings.federation.exchange = None;
                    settings.learning.method = Method::PlainAveraging;
                });
                trials.push((name, Trial::Run(averaged, Some(Venue::Federation))));
            }
            Comparison::Pooled => trials.push((name, Trial::Run(changed(&unprotected), Some(Venue::OneMachine)))),
            Comparison::Ablations => {
                for part in Part::ALL.iter().filter(|part| !recipe.without.contains(part)) {
                    let ablated = changed(&|settings| settings.learning.without.push(part.to_string()));
                    trials.push((format!("without-{part}"), Trial::Run(ablated, None)));
                }
            }
            Comparison::Unrounded => trials.push((name, Trial::Unrounded(changed(&unprotected)))),
            Comparison::All => {}
        }
    }
    trials
}
