//! What a personal model gains: it adapts to the earlier half of each activity, and is scored on the later half.

use std::collections::BTreeMap;

use capmatch_client::personal::Wearing;
use capmatch_learn::metrics::Confusion;
use capmatch_learn::{Model, Result};
use capmatch_signals::Windows;
use serde::Serialize;

/// Macro-F1 on the later half.
#[derive(Clone, Copy, Serialize)]
pub struct Gain {
    pub shared: f64,
    pub without_labels: f64,
    pub with_answers: f64,
}

impl Gain {
    /// The `truth` about the earlier half only answers `questions`, as its wearer would. None if a half is empty.
    pub fn measure(
        model: &Model,
        windows: &Windows,
        truth: &[Option<usize>],
        questions: usize,
    ) -> Result<Option<Self>> {
        let (mut earlier, later) = halves(truth);
        if earlier.is_empty() || later.is_empty() {
            return Ok(None);
        }
        earlier = thinned(earlier);
        let (wearing, tested) = (Wearing::new(model, &windows.select(&earlier))?, windows.select(&later));
        let score = |model: &Model| {
            let judged = later.iter().zip(model.predict(&tested));
            judged.filter_map(|(&window, found)| Some((truth[window]?, found.class))).collect::<Confusion>().macro_f1()
        };
        let mut labels = vec![None; earlier.len()];
        let without_labels = score(&wearing.adapt(&labels)?);
        for moment in wearing.moments_to_label(&labels, questions) {
            let seen: Vec<_> = earlier[moment.windows.clone()].iter().map(|&window| truth[window]).collect();
            let is_most = |class: &usize| 2 * seen.iter().filter(|seen| **seen == Some(*class)).count() > seen.len();
            labels[moment.windows].fill((0..model.classes.len()).find(is_most));
        }
        Ok(Some(Self { shared: score(model), without_labels, with_answers: score(&wearing.adapt(&labels)?) }))
    }
}

/// Unlabelled windows go with the labelled one before them. A window that may overlap the earlier half is in neither.
fn halves(truth: &[Option<usize>]) -> (Vec<usize>, Vec<usize>) {
    let mut counts = BTreeMap::<usize, (usize, usize)>::new();
    truth.iter().flatten().for_each(|&class| counts.entry(class).or_default().1 += 1);
    let mut is_earlier = Vec::new();
    for label in truth {
        let by_class = label.and_then(|class| counts.get_mut(&class)).map(|(seen, all)| {
            *seen += 1;
            2 * *seen <= *all
        });
        is_earlier.push(by_class.or(is_earlier.last().copied()).unwrap_or(true));
    }
    let is_clear = |window: &usize| !is_earlier.iter().take(window + 2).skip(window.saturating_sub(1)).any(|is| *is);
    let all = 0..truth.len();
    (all.clone().filter(|&window| is_earlier[window]).collect(), all.filter(is_clear).collect())
}

/// As many as a device would keep, in unbroken stretches.
fn thinned(windows: Vec<usize>) -> Vec<usize> {
    windows.chunks(16).step_by(windows.len().div_ceil(Wearing::MOST_WINDOWS)).flatten().copied().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_activity_is_halved_and_no_scored_window_touches_an_earlier_one() {
        let truth = [vec![Some(0); 6], vec![None], vec![Some(1); 4]].concat();
        assert_eq!(halves(&truth), (vec![0, 1, 2, 7, 8], vec![4, 5, 10]));
    }
}
