//! Seeded randomness.

use rand::SeedableRng;
use rand::rngs::ChaCha20Rng;
use sha2::{Digest, Sha256};

/// A stream of its own for each `purpose`, so that drawing more for one never shifts another.
///
/// It is as guessable as `seed`: never take keys, masks or privacy noise from it.
pub fn seeded(seed: u64, purpose: &str) -> ChaCha20Rng {
    ChaCha20Rng::from_seed(Sha256::new().chain_update(seed.to_le_bytes()).chain_update(purpose).finalize().into())
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    #[test]
    fn a_stream_follows_from_its_seed_and_purpose() {
        let first = |seed, purpose| seeded(seed, purpose).next_u64();
        assert_eq!(first(1, "views"), first(1, "views"));
        assert_ne!(first(1, "views"), first(2, "views"));
        assert_ne!(first(1, "views"), first(1, "weights"));
    }
}
