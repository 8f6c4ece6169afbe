//! Takes a warm teacher through an experiment's rounds, in a federation or on one machine, or trains a paper's method.

use capmatch_client::student::contribute;
use capmatch_coordinator::teacher::{Teacher, Verdict};
use capmatch_methods::{Classifier, Recipe, Task};
use capmatch_signals::seeded;
use rand::Rng;

use crate::history::Learned;
use crate::{Error, Experiment, History, RoundFacts, Venue, simulator};

impl Experiment {
    pub(crate) fn learn(&self, warm: Teacher, observe: &dyn Fn(&History)) -> Result<Learned, Error> {
        let history = History::starting_at(self, warm.model());
        observe(&history);
        match self.venue {
            Venue::Federation => simulator::simulate(self, warm, history, observe),
            Venue::OneMachine => self.learn_pooled(warm, history, observe),
        }
    }

    pub(crate) fn train(&self, recipe: &Recipe, observe: &(dyn Fn(f32) + Sync)) -> Result<Classifier, Error> {
        let clients: Vec<_> = (0..self.clients.len()).map(|client| self.clients.wearers(client)).collect();
        let windows = clients.iter().flat_map(|wearers| wearers.iter()).flat_map(|wearer| wearer.windows.iter());
        Ok(recipe.train(&Task::new(&self.labelled, windows, self.seed).on(self.device).observed_by(observe))?)
    }

    pub(crate) fn train_on_labels(&self, recipe: &Recipe, observe: &(dyn Fn(f32) + Sync)) -> Result<Classifier, Error> {
        let task = Task::new(&self.labelled, [], self.seed).without_unlabelled();
        Ok(recipe.train(&task.on(self.device).observed_by(observe))?)
    }

    /// One student sees every unlabelled window, and nothing is rounded, masked or sent.
    fn learn_pooled(
        &self,
        mut teacher: Teacher,
        mut history: History,
        observe: &dyn Fn(&History),
    ) -> Result<Learned, Error> {
        let everyone: Vec<_> =
            (0..self.clients.len()).flat_map(|client| self.clients.wearers(client).into_owned()).collect();
        let mut seeds = seeded(self.seed, "pooled student");
        for _ in 0..self.recipe.rounds {
            let mut facts = RoundFacts::default();
            if everyone.is_empty() {
                teacher.learn_alone()?;
            } else if let Verdict::Discarded(reason) =
                teacher.learn(&contribute(&teacher.lesson(), &everyone, seeds.next_u64())?, 1)?
            {
                facts.discarded = Some(reason);
            }
            history.record(self, teacher.model(), facts);
            observe(&history);
        }
        Ok(Learned { model: teacher.model().clone(), history, epsilon_spent: None })
    }
}
