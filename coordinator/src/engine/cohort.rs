//! Who is invited, and the fixed groups of So et al. (2021), "Securing secure aggregation".

use std::collections::BTreeMap;

use capmatch_privacy::LARGEST_COHORT;
use capmatch_signals::seeded;
use rand::seq::SliceRandom;

use super::run::Run;

/// Samples the sites that are ready, a fixed group at a time, and returns them by name.
pub(super) fn sample(run: &Run, attempt: u64) -> Vec<String> {
    let groups = run.groups();
    let mut units = by_group(groups.iter().map(|(site, group)| (site.as_str(), *group)));
    units.retain(|group| group.iter().all(|site| run.sites.is_ready(site)));
    units.extend(run.sites.ready().filter(|site| !groups.contains_key(*site)).map(|site| vec![site]));
    units.shuffle(&mut seeded(run.settings.seed, &format!("cohort {attempt}")));

    let wanted = run.settings.cohort.unwrap_or(LARGEST_COHORT);
    let mut cohort = Vec::new();
    for unit in units {
        if cohort.len() < wanted && cohort.len() + unit.len() <= LARGEST_COHORT {
            cohort.extend(unit.into_iter().map(String::from));
        }
    }
    cohort.sort();
    cohort
}

/// Groups the sites that have no group yet. The last group takes the remainder; too few for one group get none.
pub(super) fn new_groups(existing: &BTreeMap<String, u32>, sites: &[&str], size: usize) -> BTreeMap<String, u32> {
    let ungrouped: Vec<&str> = sites.iter().copied().filter(|site| !existing.contains_key(*site)).collect();
    let Some(last) = (ungrouped.len() / size).checked_sub(1) else { return BTreeMap::new() };
    let first = existing.values().max().map_or(0, |newest| newest + 1);
    ungrouped
        .iter()
        .enumerate()
        .map(|(index, site)| (site.to_string(), first + (index / size).min(last) as u32))
        .collect()
}

pub(super) fn sizes<'a>(groups: impl IntoIterator<Item = &'a u32>) -> BTreeMap<u32, usize> {
    let mut sizes = BTreeMap::new();
    for group in groups {
        *sizes.entry(*group).or_default() += 1;
    }
    sizes
}

fn by_group<'a>(sites: impl Iterator<Item = (&'a str, u32)>) -> Vec<Vec<&'a str>> {
    let mut groups = BTreeMap::<u32, Vec<&str>>::new();
    for (site, group) in sites {
        groups.entry(group).or_default().push(site);
    }
    groups.into_values().collect()
}
