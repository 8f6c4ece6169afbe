//! Whether a round's sum may be learnt from. A secure sum hides who sent nonsense, so only the whole can be judged.

use capmatch_learn::federated::{Contribution, Layout, Moments, Tally};

/// Why a sum was discarded.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Fault {
    #[error("the sum is impossible: {0}")]
    Impossible(&'static str),
    #[error(
        "the sum is harmful: with it, the {what} recognises {:.0}% of the labelled windows instead of {:.0}%",
        100.0 * after,
        100.0 * before
    )]
    Harmful { what: &'static str, before: f32, after: f32 },
}

/// Checks that `contributors` honest clients could have sent vectors that add up to `sum`.
pub fn check_bounds(sum: &Contribution, layout: &Layout, contributors: usize) -> Result<(), Fault> {
    let most = ROUNDING_ROOM * contributors as f32;
    require(sum.statistics.len() == layout.statistics && sum.update.len() == layout.update, "its length is wrong")?;
    require(
        sum.statistics.iter().all(|value| value.abs() <= most * layout.statistics_bound),
        "its moments are larger than its clients may send",
    )?;
    require(sum.update_norm() <= most * layout.update_norm, "its update is longer than its clients may send")
}

pub fn check_counts(tally: &Tally, moments: &Moments, contributors: usize) -> Result<(), Fault> {
    let students = -ROUNDED_COUNT..=contributors as f32 + ROUNDED_COUNT;
    require(students.contains(&tally.students), "it counts more students than clients, or fewer than none")?;
    require(moments.counts().iter().all(|count| *count >= -ROUNDED_COUNT), "a class has a negative count")
}

/// Compares recall on the labelled windows, before any training on them could hide the harm.
pub fn check_recall(what: &'static str, before: f32, after: f32) -> Result<(), Fault> {
    if after >= CLEARLY_WORSE * before { Ok(()) } else { Err(Fault::Harmful { what, before, after }) }
}

fn require(holds: bool, otherwise: &'static str) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(Fault::Impossible(otherwise)) }
}

const ROUNDING_ROOM: f32 = 1.5;
const ROUNDED_COUNT: f32 = 0.25;
/// Honest clients also pull the bank away from the labelled wearers, so the bar is low.
const CLEARLY_WORSE: f32 = 0.65;
