//! Who masks with whom, and how many shares rebuild a secret. Both follow from the cohort's size alone.

use std::collections::BTreeMap;

use super::{Member, Peer, SumError, all_distinct};
use crate::LARGEST_COHORT;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quorum {
    pub neighbours: usize,
    /// Of the shares that a site and its neighbours hold, this many rebuild its secrets.
    pub threshold: usize,
}

impl Quorum {
    /// Withstands a fifth of the cohort colluding with the coordinator, and a fifth dropping out.
    pub fn of(cohort: usize) -> Result<Self, SumError> {
        if !(2..=LARGEST_COHORT).contains(&cohort) {
            return Err(SumError::Cohort(cohort));
        }
        // Two lists of survivors can then never both be confirmed, even if every colluder signs both.
        let complete = Self { neighbours: cohort - 1, threshold: (cohort + cohort / 5) / 2 + 1 };
        if cohort <= LARGEST_COMPLETE {
            return Ok(complete);
        }
        Ok((2..cohort - 1).step_by(2).find_map(|neighbours| Self::sparse(cohort, neighbours)).unwrap_or(complete))
    }

    /// The conditions of Bell et al. for a ring in random order, against a coordinator that follows the protocol.
    fn sparse(cohort: usize, neighbours: usize) -> Option<Self> {
        let (sites, fifth) = (cohort as f64, cohort / 5);
        // Colluders and drop-outs that fill a stretch of the ring would cut it, and expose the sum of a part.
        let cut: f64 = (0..neighbours / 2)
            .map(|taken| (2 * fifth).saturating_sub(taken) as f64 / (sites - taken as f64))
            .product();
        if sites * cut > EXPOSURE {
            return None;
        }
        let at_least = hypergeometric_tails(cohort - 1, fifth, neighbours);
        // A majority at the least, so that neighbours who each give up one kind of share cannot supply both.
        let threshold = (neighbours / 2 + 1..=neighbours).find(|&held| sites * (at_least[held] + cut) <= EXPOSURE)?;
        (sites * at_least[neighbours - threshold + 1] <= FAILURE).then_some(Self { neighbours, threshold })
    }
}

/// The cohort on a ring, each site joined to those nearest it: a Harary graph.
#[derive(Clone, Debug)]
pub(super) struct Graph {
    pub(super) quorum: Quorum,
    ring: Vec<Peer>,
    positions: BTreeMap<Member, usize>,
}

impl Graph {
    pub(super) fn new(ring: Vec<Peer>) -> Result<Self, SumError> {
        let quorum = Quorum::of(ring.len())?;
        if !all_distinct(ring.iter().map(|peer| peer.member)) || !all_distinct(ring.iter().map(|peer| peer.identity)) {
            return Err(SumError::Malformed("a site appears twice in the cohort"));
        }
        let positions = ring.iter().enumerate().map(|(position, peer)| (peer.member, position)).collect();
        Ok(Self { quorum, ring, positions })
    }

    pub(super) fn peers(&self) -> &[Peer] {
        &self.ring
    }

    pub(super) fn peer(&self, member: Member) -> Option<&Peer> {
        self.positions.get(&member).map(|&position| &self.ring[position])
    }

    /// None for a stranger.
    pub(super) fn neighbours(&self, member: Member) -> impl Iterator<Item = &Peer> {
        let (size, count) = (self.ring.len(), self.quorum.neighbours);
        let offsets = (1..=count.div_ceil(2)).chain(size - count / 2..size);
        let position = self.positions.get(&member).copied();
        offsets.filter_map(move |offset| Some(&self.ring[(position? + offset) % size]))
    }

    /// A site and its neighbours: those who hold its shares, and those whose shares it holds.
    pub(super) fn holders(&self, member: Member) -> impl Iterator<Item = Member> {
        self.neighbours(member).map(|peer| peer.member).chain([member])
    }
}

/// For each count, the chance of at least that many marked items among `drawn` of `population`.
fn hypergeometric_tails(population: usize, marked: usize, drawn: usize) -> Vec<f64> {
    let log_factorial = |count: usize| libm::lgamma(count as f64 + 1.0);
    let log_choose = |of: usize, take: usize| match of.checked_sub(take) {
        Some(left) => log_factorial(of) - log_factorial(take) - log_factorial(left),
        None => f64::NEG_INFINITY,
    };
    let all = log_choose(population, drawn);
    let mut tails = vec![0.0; drawn + 2];
    for count in (0..=drawn).rev() {
        let exactly = log_choose(marked, count) + log_choose(population - marked, drawn - count) - all;
        tails[count] = tails[count + 1] + libm::exp(exactly);
    }
    tails
}

/// Up to here every site sees and checks the whole cohort, which a sparse graph would make little cheaper.
const LARGEST_COMPLETE: usize = 64;
/// The chances, in one attempt, that the random graph exposes any site, and that it loses any site's secret.
const EXPOSURE: f64 = 1e-9;
const FAILURE: f64 = 1e-4;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_complete_graph_outlasts_a_fifth_and_admits_one_list_of_survivors() {
        for cohort in 3..=LARGEST_COMPLETE {
            let Quorum { neighbours, threshold } = Quorum::of(cohort).unwrap();
            assert_eq!(neighbours, cohort - 1);
            assert!(cohort - threshold >= (cohort / 5).max(1));
            assert!(2 * threshold > cohort + cohort / 5);
        }
        assert_eq!(Quorum::of(1), Err(SumError::Cohort(1)));
        assert!(Quorum::of(LARGEST_COHORT + 1).is_err());
    }

    /// Both ends work these out for themselves, so they are part of the protocol. SciPy gives the same.
    #[test]
    fn neighbours_grow_with_the_logarithm_of_the_cohort() {
        let quorums = [65, 100, 1000, LARGEST_COHORT].map(|cohort| Quorum::of(cohort).unwrap());
        assert_eq!(
            quorums.map(|quorum| (quorum.neighbours, quorum.threshold)),
            [(40, 21), (46, 24), (78, 43), (96, 53)]
        );
    }
}
