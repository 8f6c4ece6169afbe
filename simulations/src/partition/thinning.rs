//! Partitions in which each wearer keeps some of its own windows.

use capmatch_signals::Wearer;
use rand::seq::SliceRandom;
use rand::{Rng, RngExt};
use rand_distr::{Distribution, Gamma};

use crate::population::{Chaining, keep};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Thinning {
    /// Classes are cut to Dirichlet proportions, with the largest share whole.
    Dirichlet(f64),
    /// Only this many classes stay.
    Classes(usize),
    /// A share between one over this ratio and all stays, drawn evenly on a log scale.
    Unequal(f64),
    /// Classes that the coordinator knows are cut until the others make up this share.
    Unknown(f64),
}

impl Thinning {
    pub fn apply(self, wearer: &Wearer, known: &[bool], rng: &mut impl Rng) -> Wearer {
        let mut classes = rows_by_class(wearer, known.len());
        classes.retain(|rows| !rows.is_empty());
        let shares = match self {
            Self::Unequal(ratio) => return keep_stretches(wearer, ratio.powf(-rng.random::<f64>()), rng),
            Self::Dirichlet(alpha) => dirichlet_over_largest(alpha, classes.len(), rng),
            Self::Classes(count) => {
                let mut shares: Vec<_> = (0..classes.len()).map(|place| f64::from(place < count)).collect();
                shares.shuffle(rng);
                shares
            }
            Self::Unknown(share) => {
                let is_known = |rows: &[usize]| wearer.labels[rows[0]].is_some_and(|class| known[class]);
                let familiar: usize = classes.iter().filter(|rows| is_known(rows)).map(Vec::len).sum();
                let strange = wearer.labels.len() - familiar;
                let kept = (strange as f64 * (1.0 - share) / share / familiar.max(1) as f64).min(1.0);
                classes.iter().map(|rows| if is_known(rows) && strange > 0 { kept } else { 1.0 }).collect()
            }
        };
        let mut rows: Vec<usize> = (classes.iter().zip(shares))
            .flat_map(|(rows, share)| &rows[..(rows.len() as f64 * share).round() as usize])
            .copied()
            .collect();
        rows.sort_unstable();
        // Breaks where classes were cut would tell the client where its activities change.
        keep(wearer, &rows, Chaining::OneChain)
    }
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
