//! Partitions in which each wearer keeps some of its own windows.

use capmatch_signals::Wearer;
use rand::rngs::ChaCha20Rng;
use rand::seq::SliceRandom;
use rand::{Rng, RngExt};
use rand_distr::{Distribution, Gamma};

use super::Context;
use super::kind::{Effect, Kind, Value};
use crate::Error;
use crate::population::{Chaining, keep};

pub(super) const DIRICHLET: Kind = Kind::new("dirichlet", ALPHA, Effect::Alter(by_dirichlet));
pub(super) const CLASSES: Kind = Kind::new("classes", Value::Count, Effect::Alter(to_few_classes));
pub(super) const UNEQUAL: Kind = Kind::new("unequal", Value::Number("RATIO", 1.0..=1000.0), Effect::Alter(unequally));
pub(super) const UNKNOWN: Kind = Kind {
    check: |_, context| if context.known.contains(&false) { Ok(()) } else { Err(Error::NoUnknownClasses) },
    ..Kind::new("unknown", Value::Number("SHARE", 0.01..=1.0), Effect::Alter(to_unknown_share))
};
pub(super) const ALPHA: Value = Value::Number("ALPHA", 0.001..=10_000.0);

/// Classes are cut to Dirichlet proportions, with the largest share whole.
fn by_dirichlet(wearer: &Wearer, alpha: f64, context: &Context, rng: &mut ChaCha20Rng) -> Wearer {
    keep_shares(wearer, context, |classes| dirichlet_over_largest(alpha, classes.len(), rng))
}

fn to_few_classes(wearer: &Wearer, count: f64, context: &Context, rng: &mut ChaCha20Rng) -> Wearer {
    keep_shares(wearer, context, |classes| {
        let mut shares: Vec<_> = (0..classes.len()).map(|place| f64::from(place < count as usize)).collect();
        shares.shuffle(rng);
        shares
    })
}

/// A share between one over `ratio` and all stays, drawn evenly on a log scale.
fn unequally(wearer: &Wearer, ratio: f64, _: &Context, rng: &mut ChaCha20Rng) -> Wearer {
    keep_stretches(wearer, ratio.powf(-rng.random::<f64>()), rng)
}

/// Classes that the coordinator knows are cut until the others make up `share`.
fn to_unknown_share(wearer: &Wearer, share: f64, context: &Context, _: &mut ChaCha20Rng) -> Wearer {
    keep_shares(wearer, context, |classes| {
        let is_known = |rows: &[usize]| wearer.labels[rows[0]].is_some_and(|class| context.known[class]);
        let familiar: usize = classes.iter().filter(|rows| is_known(rows)).map(Vec::len).sum();
        let strange = wearer.labels.len() - familiar;
        let kept = (strange as f64 * (1.0 - share) / share / familiar.max(1) as f64).min(1.0);
        classes.iter().map(|rows| if is_known(rows) && strange > 0 { kept } else { 1.0 }).collect()
    })
}

/// Keeps the start of each class. `shares` is given the rows of those that the wearer has.
fn keep_shares(wearer: &Wearer, context: &Context, shares: impl FnOnce(&[Vec<usize>]) -> Vec<f64>) -> Wearer {
    let mut classes = rows_by_class(wearer, context.known.len());
    classes.retain(|rows| !rows.is_empty());
    let mut rows: Vec<usize> = (classes.iter().zip(shares(&classes)))
        .flat_map(|(rows, share)| &rows[..(rows.len() as f64 * share).round() as usize])
        .copied()
        .collect();
    rows.sort_unstable();
    // Breaks where classes were cut would tell the client where its activities change.
    keep(wearer, &rows, Chaining::OneChain)
}

/// The rows of each class in recorded order. Windows without a label are one more class, the last.
pub(super) fn rows_by_class(wearer: &Wearer, classes: usize) -> Vec<Vec<usize>> {
    let mut rows = vec![Vec::new(); classes + 1];
    for (row, label) in wearer.labels.iter().enumerate() {
        rows[label.unwrap_or(classes)].push(row);
    }
    rows
}

/// A symmetric Dirichlet draw, scaled so that its largest share is 1.
pub(super) fn dirichlet_over_largest(alpha: f64, count: usize, rng: &mut impl Rng) -> Vec<f64> {
    // Gamma(a) is Gamma(a + 1) times U^(1/a). In logarithms, a small alpha cannot round every share to zero.
    let gamma = Gamma::new(alpha + 1.0, 1.0).expect("alpha was checked to be positive");
    let logs: Vec<f64> =
        (0..count).map(|_| gamma.sample(rng).ln() + (1.0 - rng.random::<f64>()).ln() / alpha).collect();
    let largest = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    logs.iter().map(|log| (log - largest).exp()).collect()
}

/// Keeps short stretches from all over the recording, so that the amount changes and the mix of classes hardly does.
fn keep_stretches(wearer: &Wearer, share: f64, rng: &mut impl Rng) -> Wearer {
    let all: Vec<usize> = (0..wearer.labels.len()).collect();
    let mut stretches: Vec<_> = all.chunks(STRETCH).collect();
    stretches.shuffle(rng);
    stretches.truncate((stretches.len() as f64 * share).ceil() as usize);
    stretches.sort_unstable();
    keep(wearer, &stretches.concat(), Chaining::AsRecorded)
}

const STRETCH: usize = 8;
