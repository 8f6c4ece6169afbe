//! Rounds with no engine between teacher and students, for measuring what protection hides and what it costs.

use capmatch_client::student::contribute;
use capmatch_coordinator::teacher::Teacher;
use capmatch_learn::federated::{Contribution, Layout, Lesson};
use capmatch_privacy::{Encoding, EncodingError, Shape};
use capmatch_signals::seeded;
use rand::Rng;

use crate::{Error, Experiment, History};

/// The macro-F1 of a run without noise whose contributions are added as floating-point numbers, neither rounded nor
/// masked. Its students draw the same batches as those of a simulation in which every client takes part.
pub(crate) fn unrounded_score(experiment: &Experiment, mut teacher: Teacher) -> Result<f64, Error> {
    for _ in 0..teacher.recipe().rounds {
        let lesson = teacher.lesson();
        let layout = lesson.layout();
        let mut sum = Contribution { statistics: vec![0.0; layout.statistics], update: vec![0.0; layout.update] };
        for client in 0..experiment.clients.len() {
            let Contribution { statistics, update } = answer(experiment, &lesson, client)?;
            let totals = sum.statistics.iter_mut().chain(&mut sum.update);
            totals.zip(statistics.iter().chain(&update)).for_each(|(total, value)| *total += value);
        }
        teacher.learn(&sum, experiment.clients.len())?;
    }
    Ok(History::starting_at(experiment, teacher.model()).last_score())
}

/// What a run of `cohort` releases last. Masks are left out, as they change no sum. `pair` seeds the noise.
pub(super) fn last_lesson(
    experiment: &Experiment,
    mut teacher: Teacher,
    cohort: &[usize],
    pair: u32,
) -> Result<Lesson, Error> {
    let rounds = teacher.recipe().rounds;
    for round in 0..rounds {
        let lesson = teacher.lesson();
        let Layout { statistics, statistics_bound, update, update_norm } = lesson.layout();
        let encoding = match experiment.protection.budget {
            Some(budget) => Encoding::private(statistics, cohort.len(), budget.per_round(rounds)),
            None => Encoding::new(Shape { statistics, statistics_bound, update, update_norm }, cohort.len(), 0),
        }?;
        let mut sum = encoding.ring().zero();
        for &client in cohort {
            let mut rng = seeded(experiment.seed, &format!("leak {pair} {round} {client}"));
            let sent = answer(experiment, &lesson, client)?;
            let upload = encoding.encode(&sent.statistics, &sent.update, rng.next_u64(), &mut rng)?;
            encoding.ring().add(&mut sum, &upload).map_err(EncodingError::from)?;
        }
        let (statistics, update) = encoding.decode(&sum, cohort.len())?;
        teacher.learn(&Contribution { statistics, update }, cohort.len())?;
    }
    Ok(teacher.lesson())
}

fn answer(experiment: &Experiment, lesson: &Lesson, client: usize) -> Result<Contribution, Error> {
    let purpose = format!("student {} {}", lesson.round + 1, experiment.clients.name(client));
    Ok(contribute(lesson, &experiment.clients.wearers(client), seeded(experiment.seed, &purpose).next_u64())?)
}
