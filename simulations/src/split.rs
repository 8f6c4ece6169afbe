//! Gives every window a role: labelled at the coordinator, unlabelled at a client, or kept for the test.

use std::collections::BTreeMap;

use capmatch_signals::{Wearer, seeded};
use rand::Rng;
use rand::seq::SliceRandom;

use crate::Error;
use crate::options::{Roles, SplitKind};
use crate::partition::Pool;
use crate::population::{Chaining, Population, keep};
use crate::scoring::TestWearer;

/// Labels still count in the data set's classes.
pub(crate) struct Split {
    pub labelled: Vec<Wearer>,
    pub clients: Pool,
    pub test: Vec<TestWearer>,
}

impl Split {
    pub fn new(population: &Population, roles: &Roles, seed: u64) -> Result<Self, Error> {
        let labelled = find(population, &roles.labelled_wearers, "--labelled-wearers")?;
        let withheld = withheld_classes(population, &roles.withhold_classes)?;
        let mut split = match roles.split {
            SplitKind::Wearers => by_wearer(population, roles, labelled, seed)?,
            SplitKind::Random => at_random(population, roles, &labelled, seed)?,
        };
        for label in split.labelled.iter_mut().flat_map(|wearer| &mut wearer.labels) {
            label.take_if(|class| withheld.contains(class));
        }
        if let Some(ratio) = roles.label_imbalance.filter(|_| !roles.label_everyone) {
            unbalance(&mut split.labelled, ratio, seed);
        }
        split.test = split.test.iter().filter_map(|wearer| wearer.without(&withheld)).collect();
        if split.test.is_empty() {
            return Err(Error::NothingToTest);
        }
        Ok(split)
    }
}

fn by_wearer(population: &Population, roles: &Roles, mut labelled: Vec<usize>, seed: u64) -> Result<Split, Error> {
    let mut test = find(population, &roles.test_wearers, "--test-wearers")?;
    if test.is_empty() {
        test = find(population, &population.official_test_wearers, "the official test wearers")?;
    }
    if let Some(&member) = labelled.iter().find(|member| test.contains(member)) {
        return Err(Error::LabelledAndTested { wearer: population.names[member].clone() });
    }
    let everyone = population.names.len();
    if test.is_empty() {
        test = candidates(population, &labelled, seed, "test wearer");
        let spare = test.len().saturating_sub(usize::from(labelled.is_empty()));
        let most = if population.synthetic { MOST_SYNTHETIC_TEST_WEARERS } else { everyone };
        test.truncate(((everyone + 2) / 5).clamp(1, most).min(spare));
        test.sort_unstable();
    }
    if test.is_empty() {
        return Err(Error::TooFewWearers {
            with_labels: (0..everyone).filter(|&member| population.has_labels(member)).count(),
        });
    }
    let training: Vec<usize> = (0..everyone).filter(|member| !test.contains(member)).collect();
    let (labelled, clients) = if let Some(quota) = label_quota(roles) {
        label_some(&population.hold(&training, "labelling single windows")?, quota, seed)?
    } else {
        if labelled.is_empty() {
            labelled = candidates(population, &test, seed, "labelled wearer");
            labelled.truncate(if training.len() < 5 { 1 } else { 2 });
            labelled.sort_unstable();
        }
        let clients = training.into_iter().filter(|member| !labelled.contains(member)).collect();
        (population.hold(&labelled, "--labelled-wearers")?, Pool::Members(clients))
    };
    let test = population.hold(&test, "--test-wearers")?;
    let test = test.iter().map(|wearer| TestWearer::new(wearer, 0..wearer.labels.len())).collect();
    Ok(Split { labelled, clients, test })
}

/// Three in ten of everyone's windows are for the test.
fn at_random(population: &Population, roles: &Roles, labelled: &[usize], seed: u64) -> Result<Split, Error> {
    if !roles.test_wearers.is_empty() {
        return Err(Error::TestWearersInRandomSplit);
    }
    let everyone = population.hold(&Vec::from_iter(0..population.names.len()), "--split random")?;
    let drawn = draw_rows(&everyone, Quota::Share(RANDOM_TEST_SHARE), |_| true, &mut seeded(seed, "random split"));
    let training: Vec<_> = everyone.iter().zip(&drawn).map(|(wearer, rows)| remainder(wearer, rows)).collect();
    let test = everyone.iter().zip(drawn).map(|(wearer, rows)| TestWearer::new(wearer, rows)).collect();
    let (labelled, clients) = if labelled.is_empty() || roles.label_everyone {
        label_some(&training, label_quota(roles).unwrap_or(Quota::Share(RANDOM_LABEL_FRACTION)), seed)?
    } else {
        let named = |wearer: &Wearer| labelled.iter().any(|&member| population.names[member] == wearer.name);
        let (labelled, clients) = training.into_iter().partition(named);
        (labelled, Pool::Remainders(clients))
    };
    Ok(Split { labelled, clients, test })
}

/// How many windows to draw.
#[derive(Clone, Copy)]
enum Quota {
    Share(f64),
    Count(usize),
}

fn label_quota(roles: &Roles) -> Option<Quota> {
    let share = if roles.label_everyone { Some(1.0) } else { roles.label_fraction };
    share.map(Quota::Share).or(roles.label_count.map(|count| Quota::Count(count as usize)))
}

/// The draw is blind to classes, so the labels that stay hidden have no say in it.
fn label_some(training: &[Wearer], quota: Quota, seed: u64) -> Result<(Vec<Wearer>, Pool), Error> {
    let drawn = draw_rows(training, quota, |label| label.is_some(), &mut seeded(seed, "label fraction"));
    let available = drawn.iter().map(Vec::len).sum();
    if let Quota::Count(count) = quota
        && count > available
    {
        return Err(Error::TooManyLabels { count, available });
    }
    let pairs = || training.iter().zip(&drawn);
    let labelled =
        pairs().filter(|(_, rows)| !rows.is_empty()).map(|(wearer, rows)| keep(wearer, rows, Chaining::AsRecorded));
    Ok((labelled.collect(), Pool::Remainders(pairs().map(|(wearer, rows)| remainder(wearer, rows)).collect())))
}

/// Some of all eligible windows, as rising rows for each wearer.
fn draw_rows(
    wearers: &[Wearer],
    quota: Quota,
    eligible: fn(Option<usize>) -> bool,
    rng: &mut impl Rng,
) -> Vec<Vec<usize>> {
    let mut all: Vec<(usize, usize)> = (wearers.iter().enumerate())
        .flat_map(|(place, wearer)| (0..wearer.labels.len()).map(move |row| (place, row)))
        .filter(|&(place, row)| eligible(wearers[place].labels[row]))
        .collect();
    all.shuffle(rng);
    all.truncate(match quota {
        Quota::Share(share) => (all.len() as f64 * share).round() as usize,
        Quota::Count(count) => count,
    });
    all.sort_unstable();
    let mut rows = vec![Vec::new(); wearers.len()];
    all.into_iter().for_each(|(place, row)| rows[place].push(row));
    rows
}

/// The share that a class keeps falls geometrically with its rank. The windows that lose a label stay, unlabelled.
fn unbalance(labelled: &mut [Wearer], ratio: f64, seed: u64) {
    let mut by_class = BTreeMap::<usize, Vec<_>>::new();
    for label in labelled.iter_mut().flat_map(|wearer| &mut wearer.labels) {
        if let Some(class) = *label {
            by_class.entry(class).or_default().push(label);
        }
    }
    let (mut classes, mut rng) = (Vec::from_iter(by_class.into_values()), seeded(seed, "label imbalance"));
    classes.shuffle(&mut rng);
    let last_rank = classes.len().saturating_sub(1).max(1) as f64;
    for (rank, mut labels) in classes.into_iter().enumerate() {
        labels.shuffle(&mut rng);
        let kept = (labels.len() as f64 / ratio.powf(rank as f64 / last_rank)).round().max(1.0);
        labels.into_iter().skip(kept as usize).for_each(|label| *label = None);
    }
}

fn remainder(wearer: &Wearer, taken: &[usize]) -> Wearer {
    let rows: Vec<_> = (0..wearer.labels.len()).filter(|row| taken.binary_search(row).is_err()).collect();
    keep(wearer, &rows, Chaining::AsRecorded)
}

/// Wearers who have labels and no role yet, in a seeded order that adding other wearers does not change.
fn candidates(population: &Population, taken: &[usize], seed: u64, role: &str) -> Vec<usize> {
    let mut members: Vec<_> = (0..population.names.len())
        .filter(|member| !taken.contains(member) && population.has_labels(*member))
        .collect();
    members.sort_by_cached_key(|&member| seeded(seed, &format!("{role} {}", population.names[member])).next_u64());
    members
}

fn find(population: &Population, names: &[String], option: &'static str) -> Result<Vec<usize>, Error> {
    let unknown = |name| Error::UnknownWearer { option, name, known: population.names.clone() };
    let mut members = places(names, &population.names).map_err(unknown)?;
    members.sort_unstable();
    members.dedup();
    match members.iter().find(|&&member| !population.has_labels(member)) {
        Some(&member) => Err(Error::WearerWithoutLabels { option, wearer: population.names[member].clone() }),
        None => Ok(members),
    }
}

fn withheld_classes(population: &Population, names: &[String]) -> Result<Vec<usize>, Error> {
    places(names, &population.classes).map_err(|name| Error::UnknownClass { name, known: population.classes.clone() })
}

/// Where each name stands in `known`, or the first name that does not. A stray space or comma is forgiven.
fn places(names: &[String], known: &[String]) -> Result<Vec<usize>, String> {
    (names.iter().map(|name| name.trim()).filter(|name| !name.is_empty()))
        .map(|name| known.iter().position(|other| other.trim() == name).ok_or_else(|| name.to_owned()))
        .collect()
}

const RANDOM_TEST_SHARE: f64 = 0.3;
const RANDOM_LABEL_FRACTION: f64 = 0.1;
/// A fifth of 10,000 wearers would take longer to score than to train.
const MOST_SYNTHETIC_TEST_WEARERS: usize = 20;

#[cfg(test)]
mod tests {
    use capmatch_signals::synthetic;

    use super::*;

    #[test]
    fn an_imbalance_thins_classes_geometrically_and_empties_none() {
        for (ratio, expected) in [(1.0, [36, 36, 36]), (9.0, [4, 12, 36]), (10_000.0, [1, 1, 36])] {
            let mut wearers =
                [Wearer { labels: [Some(0), Some(2), None, Some(5)].repeat(36), ..synthetic::wearer(0, 0) }];
            unbalance(&mut wearers, ratio, 0);
            let mut counts =
                [0, 2, 5].map(|class| wearers[0].labels.iter().filter(|&&label| label == Some(class)).count());
            counts.sort_unstable();
            assert_eq!(counts, expected);
        }
    }
}
