//! Other ways to use the same data, scored on the same split.

use capmatch_learn::federated::Part;
use clap::ValueEnum;

use crate::experiment::Venue;
use crate::options::{Comparison, Method, Settings, spelling};
use crate::result::Compared;
use crate::{Error, Experiment, History, Laboratory, classical, leak};

impl Laboratory {
    /// Runs what `--compare` asks for, telling `observe` of each score.
    pub fn compare(&mut self, experiment: &Experiment, observe: impl Fn(&Compared)) -> Result<Vec<Compared>, Error> {
        let mut compared = Vec::new();
        for (name, trial) in trials(experiment) {
            let macro_f1 = match trial {
                Trial::Classical => self.remember(experiment, name.clone(), || classical::macro_f1(experiment))?,
                Trial::LabelsOnly(settings) => {
                    let key = format!("{name} {}", settings.recipes(Venue::OneMachine)?.rounds.teacher_key());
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
                    match other.on_one_machine() {
                        Some(recipe) => History::without_rounds(&other, &other.train(recipe, &|_| {})?)?.last_score(),
                        None => other.learn(self.warm_teacher(&other)?, &|_| {})?.history.last_score(),
                    }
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
        trials(self).len()
    }
}

enum Trial {
    Classical,
    LabelsOnly(Settings),
    Unrounded(Settings),
    /// In the experiment's own venue, unless one is given.
    Run(Settings, Option<Venue>),
}

fn trials(experiment: &Experiment) -> Vec<(String, Trial)> {
    let Experiment { settings, recipe, published, venue, .. } = experiment;
    let changed = |change: &dyn Fn(&mut Settings)| {
        let mut settings = settings.clone();
        settings.learning.compare.clear();
        change(&mut settings);
        settings
    };
    let unprotected = |settings: &mut Settings| (settings.federation.epsilon, settings.federation.delta) = (None, None);
    let mut trials = Vec::new();
    for &comparison in Comparison::value_variants() {
        if !settings.learning.compares(comparison, *venue) {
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
                let trial = if published.is_some() { Trial::Run(labelled, None) } else { Trial::LabelsOnly(labelled) };
                trials.push((name, trial));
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
                let parts: Vec<_> = match published {
                    Some(recipe) => recipe.parts().map(String::from).collect(),
                    None => Part::ALL.iter().filter(|part| recipe.uses(**part)).map(Part::to_string).collect(),
                };
                for part in parts {
                    let ablated = changed(&|settings| settings.learning.without.push(part.clone()));
                    trials.push((format!("without-{part}"), Trial::Run(ablated, None)));
                }
            }
            Comparison::Unrounded => trials.push((name, Trial::Unrounded(changed(&unprotected)))),
            Comparison::All => {}
        }
    }
    trials
}
