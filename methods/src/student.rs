//! A rival at a simulated client: federated averaging (McMahan et al. 2017) of its loss on unlabelled windows.

use capmatch_learn::federated::{BATCH_SIZE, Contribution, Lesson, MethodError, Moments, Tally};
use capmatch_learn::{Optimiser, Trainer};
use capmatch_signals::{Describer, Unlabelled, seeded};

use crate::batches::Shuffled;
use crate::objective::{Examples, Objective, Turn, Viewer};

/// It keeps nothing from one round to the next.
pub struct Student(Box<dyn Fn() -> Box<dyn Objective> + Send + Sync>);

impl Student {
    pub(crate) fn new(objective: impl Fn() -> Box<dyn Objective> + Send + Sync + 'static) -> Self {
        Self(Box::new(objective))
    }

    /// The site's answer to a lesson: a model update, and moments of zero.
    pub fn contribute(
        &self,
        lesson: &[u8],
        wearers: &[Unlabelled],
        seed: u64,
        site: &str,
    ) -> Result<Contribution, MethodError> {
        let lesson = Lesson::from_bytes(lesson)?;
        let rng = |purpose| seeded(seed, &format!("{purpose} {} {site}", lesson.round));
        let unlabelled: Vec<_> = wearers.iter().flat_map(|wearer| wearer.windows.iter()).collect();
        let (mut model, mut objective) = (lesson.model.clone(), self.0());
        let mut trainer = Trainer::on_cpu(model.network.clone(), Optimiser::Sgd { momentum: 0.0 })?;
        let mut viewer = Viewer::new(Describer::new(&model.format), rng("views"));
        let (mut order, mut dropout) = (Shuffled::new(unlabelled.len(), rng("order")), rng("dropout"));
        let steps = if unlabelled.is_empty() { 0 } else { lesson.recipe.local_steps };
        let mut tally = Tally { students: f32::from(steps > 0), ..Tally::default() };
        for _ in 0..steps {
            let (mut examples, drawn) = (Examples::default(), order.batch(BATCH_SIZE));
            let mut turn = Turn { model: &model, unlabelled: &unlabelled, drawn, progress: 1.0, viewer: &mut viewer };
            objective.extend(&mut turn, &mut examples);
            if let Some(losses) = examples.learn(|batch| trainer.step(batch, LEARNING_RATE, &mut dropout)) {
                tally.margin += losses?.margin / steps as f32;
                model.network = trainer.network()?;
            }
        }
        let (layout, architecture) = (lesson.layout(), model.network.architecture());
        let pairs = model.network.parameters().iter().zip(lesson.model.network.parameters());
        let update = pairs.map(|(after, before)| after - before).take(layout.update).collect();
        Ok(Contribution::new(&layout, tally, &Moments::zero(architecture.inputs, architecture.classes), update))
    }
}

const LEARNING_RATE: f32 = 0.1;
