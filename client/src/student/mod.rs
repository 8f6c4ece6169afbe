//! A client's side of the method: label its windows, distil them to moments, and train a student on them.

mod private;
#[cfg(test)]
mod tests;
mod training;

use capmatch_learn::federated::{Contribution, Lesson, MethodError, Moments, PseudoLabels, Tally};
use capmatch_signals::Unlabelled;

use self::training::Example;

/// A site's answer to `lesson`. The same lesson, windows and seed give the same bits.
pub fn contribute(lesson: &Lesson, wearers: &[Unlabelled], seed: u64) -> Result<Contribution, MethodError> {
    wearers.iter().try_for_each(|wearer| lesson.model.check_windows(wearer.windows.format()))?;
    if let Some(exchange) = lesson.recipe.private {
        return Ok(private::contribute(lesson, exchange, wearers));
    }
    let architecture = lesson.model.network.architecture();
    let mut moments = Moments::zero(architecture.inputs, architecture.classes);
    let mut examples = Vec::new();
    for Unlabelled { windows, .. } in wearers {
        let rows = lesson.model.describe(windows);
        let PseudoLabels { classes, weights } = PseudoLabels::new(lesson, &rows, &windows.chains());
        moments.add_windows(&rows, &classes, &weights);
        let labelled = classes.into_iter().zip(weights).enumerate();
        examples.extend(labelled.map(|(index, (class, weight))| Example {
            window: windows.window(index),
            class,
            weight,
        }));
    }

    let layout = lesson.layout();
    let trained = if layout.update > 0 { training::train(lesson, &examples, moments.counts(), seed)? } else { None };
    let (tally, update) = trained.unwrap_or_else(|| (Tally::default(), vec![0.0; layout.update]));
    Ok(Contribution::new(&layout, tally, &moments, update))
}
