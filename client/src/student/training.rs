//! A student's steps: consistency, feature distillation, the contrastive loss and rehearsal.

use capmatch_learn::federated::{BATCH_SIZE, Draft, Lesson, MethodError, Part, Tally};
use capmatch_learn::{Guidance, Optimiser, Trainer};
use capmatch_signals::{Describer, View, seeded};
use rand::RngExt;
use rand::distr::weighted::WeightedIndex;

/// A window with its pseudo-label.
pub struct Example<'a> {
    pub window: &'a [f32],
    pub class: usize,
    pub weight: f32,
}

/// Trains a copy of the teacher and returns its losses and how far it moved, or None with nothing to train on.
///
/// `counts` is the site's weight in each class. Rehearsal makes up for the classes that it lacks.
pub fn train(
    lesson: &Lesson,
    examples: &[Example],
    counts: &[f32],
    seed: u64,
) -> Result<Option<(Tally, Vec<f32>)>, MethodError> {
    let Lesson { recipe, model, bank, .. } = lesson;
    let (total, even) = (counts.iter().sum::<f32>(), 1.0 / counts.len() as f32);
    let lacking = counts.iter().map(|count| (even - count / total).max(0.0) + REHEARSED_ANYWAY * even);
    let (Ok(own), Ok(lacking)) =
        (WeightedIndex::new(examples.iter().map(|example| example.weight)), WeightedIndex::new(lacking))
    else {
        return Ok(None);
    };
    let weight_of = |part, weight| if recipe.uses(part) { weight } else { 0.0 };
    let own_rows = if recipe.uses(Part::Rehearsal) { (OWN_SHARE * BATCH_SIZE as f32) as usize } else { BATCH_SIZE };

    let mut rng = seeded(seed, "student");
    let mut trainer = Trainer::on_cpu(model.network.clone(), Optimiser::Sgd { momentum: 0.0 })?;
    let mut draft = Draft::new(model);
    let mut describer = Describer::new(&model.format);
    let width = describer.len();
    let mut plain = vec![0.0; own_rows * width];
    let mut tally = Tally { students: 1.0, ..Tally::default() };
    let steps = recipe.local_steps as f32;
    for _ in 0..recipe.local_steps {
        draft.clear();
        for row in plain.chunks_exact_mut(width) {
            let example = &examples[rng.sample(&own)];
            describer.describe(example.window, row);
            draft.push_view(
                View::Timecut,
                example.window,
                example.class,
                weight_of(Part::Consistency, MARGIN),
                &mut rng,
            );
        }
        let rehearsed: Vec<usize> = (own_rows..BATCH_SIZE).map(|_| rng.sample(&lacking)).collect();
        draft.push_draws(bank, &rehearsed, MARGIN, &mut rng);

        model.standardiser.apply(&mut plain);
        let guidance = Guidance {
            teacher: &model.network.features(&plain),
            distillation: weight_of(Part::Distillation, DISTILLATION),
            contrastive: weight_of(Part::Contrastive, CONTRASTIVE),
        };
        let losses = trainer.step(&draft.batch(Some(guidance)), LEARNING_RATE, &mut rng)?;
        tally.margin += losses.margin / steps;
        tally.distillation += losses.distillation / steps;
        tally.contrastive += losses.contrastive / steps;
    }

    let student = trainer.network()?;
    let update: Vec<f32> =
        student.parameters().iter().zip(model.network.parameters()).map(|(after, before)| after - before).collect();
    Ok(update.iter().all(|change| change.is_finite()).then_some((tally, update)))
}

const LEARNING_RATE: f32 = 0.05;
const OWN_SHARE: f32 = 0.5;
const MARGIN: f32 = 2.0;
const DISTILLATION: f32 = 0.1;
const CONTRASTIVE: f32 = 0.1;
/// A class that the site has plenty of is still rehearsed a little.
const REHEARSED_ANYWAY: f32 = 0.2;
