//! An experiment that is ready to run: who holds what, and how they will learn.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use capmatch_client::site::Policy;
use capmatch_coordinator::engine;
use capmatch_coordinator::teacher::{Teacher, private_recipe};
use capmatch_learn::Device;
use capmatch_learn::federated::Recipe;
use capmatch_privacy::Budget;
use capmatch_signals::{Labelled, counted};

use crate::options::{Comparison, Settings, SplitKind};
use crate::partition::{Clients, Context, Holding, Pool};
use crate::population::Population;
use crate::recipes::Recipes;
use crate::result::{NO_TRANSPORT, SIMULATED_TRANSPORT};
use crate::scoring::TestSet;
use crate::split::Split;
use crate::{Control, Error, History, RoundFacts};

pub struct Experiment {
    pub labelled: Labelled,
    pub clients: Clients,
    pub recipe: Recipe,
    pub seed: u64,
    pub device: Device,
    pub protection: Protection,
    pub warnings: Vec<String>,
    /// A paper's method. On one machine it replaces `recipe`; in a federation, only what clients do.
    pub(crate) published: Option<capmatch_methods::Recipe>,
    pub(crate) venue: Venue,
    pub(crate) settings: Settings,
    pub(crate) population: Arc<Population>,
    pub(crate) test: TestSet,
    pub(crate) client_wearers: Vec<String>,
    pub(crate) labelled_holding: Holding,
    pub(crate) client_holdings: Vec<Holding>,
}

/// Where the unlabelled windows are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Venue {
    Federation,
    OneMachine,
}

#[derive(Clone, Copy, Debug)]
pub struct Protection {
    pub secure_sum: bool,
    pub budget: Option<Budget>,
}

impl Experiment {
    pub fn new(population: &Arc<Population>, settings: &Settings, venue: Venue) -> Result<Self, Error> {
        let (learning, federation) = (&settings.learning, &settings.federation);
        let Recipes { rounds: recipe, published } = settings.recipes(venue)?;
        let compares = |comparison| learning.compares(comparison, venue);
        let budget =
            federation.epsilon.map(|epsilon| Budget::new(epsilon, federation.delta.unwrap_or(DELTA))).transpose()?;
        if budget.is_some() && federation.partition.scatters_wearers() {
            return Err(Error::ScatteredWearers);
        }
        let wearers = population.names.len();
        let compares_pooled = compares(Comparison::AllLabels) || compares(Comparison::Pooled);
        if population.is_made_on_demand() && (venue == Venue::OneMachine || compares_pooled) {
            return Err(Error::TooManyWearers { purpose: "training on one machine", wearers });
        }
        let split = Split::new(population, &learning.roles, learning.seed)?;
        let labelled_holding = Holding::of("Coordinator (labelled)", &split.labelled, population.classes.len());
        let labelled = Labelled::new(&population.classes, split.labelled)?;
        let client_wearers = match &split.clients {
            Pool::Members(members) => members.iter().map(|&member| population.names[member].clone()).collect(),
            Pool::Remainders(wearers) => {
                wearers.iter().filter(|wearer| !wearer.labels.is_empty()).map(|wearer| wearer.name.clone()).collect()
            }
        };
        let known = population.classes.iter().map(|class| labelled.classes.contains(class)).collect();
        let context = Context { seed: learning.seed, known };
        let (clients, client_holdings) = federation.partition.deal(population, split.clients, &context)?;
        let test = TestSet::new(population.classes.clone(), split.test);
        let mut experiment = Self {
            warnings: warnings(population, settings, &test, &context.known),
            labelled,
            clients,
            recipe,
            published,
            seed: learning.seed,
            device: learning.device,
            protection: Protection { secure_sum: !federation.no_secure_sum, budget },
            venue,
            settings: settings.clone(),
            population: population.clone(),
            test,
            client_wearers,
            labelled_holding,
            client_holdings,
        };
        // A comparison that cannot run must be refused now, or the run before it would be lost.
        if venue == Venue::Federation || compares(Comparison::PlainAveraging) {
            experiment.fit_to_cohort()?;
        }
        Ok(experiment)
    }

    /// The rounds to come, or `None` for a paper's method on one machine, which has none.
    pub fn rounds(&self) -> Option<u32> {
        self.on_one_machine().is_none().then_some(self.recipe.rounds)
    }

    pub fn warm_start(&self) -> Result<Teacher, Error> {
        Ok(Teacher::warm_start(&self.labelled, &self.recipe, self.seed, self.device)?)
    }

    /// Trains the labels-only control through all rounds.
    pub fn control(&self, mut warm: Teacher) -> Result<Control, Error> {
        let mut history = History::starting_at(self, warm.model());
        for _ in 0..self.recipe.rounds {
            warm.learn_alone()?;
            history.record(self, warm.model(), RoundFacts::default());
        }
        Ok(Control(history))
    }

    /// The round engine's settings.
    pub fn plan(&self) -> engine::Settings {
        let conditions = &self.settings.conditions;
        let mut plan = engine::Settings::new("experiment", self.seed, &self.recipe);
        plan.min_clients = plan.min_clients.min(self.cohort());
        plan.cohort = conditions.cohort.map(|_| self.cohort());
        plan.expected_clients = conditions.availability.is_none().then_some(self.clients.len());
        plan.secure_sum = self.protection.secure_sum;
        plan.budget = self.protection.budget;
        plan.deadlines.learn = conditions.deadline.map_or(plan.deadlines.learn, Duration::from_secs_f64);
        plan.deadlines.patience = PATIENCE.max(4 * plan.deadlines.learn);
        plan
    }

    /// The policy of every site: the default, less what the options turn off.
    pub fn policy(&self) -> Policy {
        let mut policy = Policy::default();
        policy.require_secure_sum = self.protection.secure_sum;
        policy.min_cohort = policy.min_cohort.min(self.cohort());
        policy
    }

    /// The paper's method that trains in place of teacher and students.
    pub(crate) fn on_one_machine(&self) -> Option<&capmatch_methods::Recipe> {
        self.published.as_ref().filter(|_| self.venue == Venue::OneMachine)
    }

    /// What was picked for a privacy budget, in words.
    pub(crate) fn use_of_budget(&self) -> Option<String> {
        let (directions, rounds) = (self.recipe.private?.directions, self.recipe.rounds);
        let multiplier = self.protection.budget?.per_round(rounds).noise_multiplier();
        let rounds = counted(rounds, "round");
        Some(format!("{rounds} of the private exchange, along {directions}, with noise multiplier {multiplier:.2}"))
    }

    fn cohort(&self) -> usize {
        self.settings.conditions.cohort.map_or(self.clients.len(), |cohort| self.clients.len().min(cohort as usize))
    }

    fn fit_to_cohort(&mut self) -> Result<(), Error> {
        let needed = if self.protection.secure_sum { Policy::default().min_cohort } else { 1 };
        if self.cohort() < needed {
            return Err(Error::TooFewClients { clients: self.cohort(), needed });
        }
        if let Some(budget) = self.protection.budget {
            let picked = private_recipe(&self.recipe, budget, self.cohort());
            self.recipe = match self.settings.federation.rounds {
                Some(_) => Recipe { exchange: picked.exchange, private: picked.private, ..self.recipe.clone() },
                None => picked,
            };
        }
        Ok(self.plan().check()?)
    }
}

impl fmt::Display for Experiment {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let labels = self.labelled.wearers.iter().flat_map(|wearer| &wearer.labels).flatten().count();
        write!(
            formatter,
            "{}: {} classes; {labels} labelled windows; wearers: {} labelled, {} unlabelled, {} test",
            self.population.name,
            self.labelled.classes.len(),
            self.labelled.wearers.len(),
            self.client_wearers.len(),
            self.test.wearers.len(),
        )?;
        self.use_of_budget().map_or(Ok(()), |choices| write!(formatter, "\nThe privacy budget goes on {choices}"))
    }
}

impl Venue {
    pub(crate) fn transport(self) -> &'static str {
        match self {
            Self::Federation => SIMULATED_TRANSPORT,
            Self::OneMachine => NO_TRANSPORT,
        }
    }
}

fn warnings(population: &Population, settings: &Settings, test: &TestSet, known: &[bool]) -> Vec<String> {
    let tested = |class: &usize| test.wearers.iter().any(|wearer| wearer.truth.contains(class));
    let missed: Vec<_> =
        (0..known.len()).filter(|&class| !known[class]).filter(tested).map(|class| &*test.classes[class]).collect();
    let missed_warning =
        format!("No labelled window shows {}, so the test windows that do count as missed.", missed.join(", "));
    let warnings = [
        (population.synthetic, "The wearers are synthetic: the scores say nothing about real people."),
        (
            settings.learning.roles.split == SplitKind::Random,
            "The random split flatters: the same wearers, and overlapping windows, are in training and test. \
             Use --split wearers to learn how a model does on new people.",
        ),
        (settings.federation.no_secure_sum, "The secure sum is off: the coordinator can read each client's upload."),
        (!missed.is_empty(), &missed_warning),
    ];
    let own = warnings.into_iter().filter(|(applies, _)| *applies).map(|(_, warning)| warning.to_owned());
    own.chain(population.warnings.iter().cloned()).collect()
}

const DELTA: f64 = 1e-5;
/// An experiment that has gone this long without a round will never finish one.
const PATIENCE: Duration = Duration::from_secs(2 * 3600);
