//! Other ways to use the same data, scored on the same split.

use capmatch_learn::federated::{Part, Recipe};
use clap::ValueEnum;

use crate::experiment::Venue;
use crate::options::{Comparison, Method, Settings, spelling};
use crate::result::Compared;
use crate::{Error, Experiment, Laboratory, classical, leak};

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
        settings.learning.compare.clear();
        change(&mut settings);
        settings
    };
    let unprotected = |settings: &mut Settings| (settings.federation.epsilon, settings.federation.delta) = (None, None);
    let mut trials = Vec::new();
    for &comparison in Comparison::value_variants() {
        if !settings.learning.compares(comparison) {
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
