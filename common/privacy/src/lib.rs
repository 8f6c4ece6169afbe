//! What stands between a site's contribution and the coordinator, with no I/O and no knowledge of learning.
//!
//! An [`Encoding`] turns a contribution into one vector of a [`Ring`], clipping each wearer and adding noise when
//! there is a [`Budget`]. The [`secure_sum`] adds such vectors so that only their total is seen. A [`Spend`] counts
//! what the noisy totals give away. `docs/privacy.md` states the guarantees and their assumptions.

mod accountant;
mod encoding;
mod ring;
pub mod secure_sum;

use rand::SeedableRng;
use rand::rngs::{ChaCha20Rng, SysError, SysRng};

pub use crate::accountant::{Budget, BudgetError, Spend};
pub use crate::encoding::{Encoding, EncodingError, Shape};
pub use crate::ring::{Ring, WrongLength};

/// The most sites in one sum. With more, a 16-bit coordinate of an update would have too few levels left.
pub const LARGEST_COHORT: usize = 10_000;

/// How many of a cohort are counted on: a fifth may collude with the coordinator or drop out.
pub fn fewest_honest(cohort: usize) -> usize {
    cohort - cohort / 5
}

/// A generator keyed by the operating system, for keys, masks and the noise of real sites.
pub fn system_rng() -> Result<ChaCha20Rng, SysError> {
    ChaCha20Rng::try_from_rng(&mut SysRng)
}

#[cfg(test)]
fn seeded_cases(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Config::default() }
}
