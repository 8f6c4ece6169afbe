//! Endless shuffled passes over a set.

use rand::rngs::ChaCha20Rng;
use rand::seq::SliceRandom;

/// Yields every index once, in a new order each pass. An empty set yields nothing.
pub(crate) struct Shuffled {
    order: Vec<usize>,
    taken: usize,
    rng: ChaCha20Rng,
}

impl Shuffled {
    pub fn new(count: usize, rng: ChaCha20Rng) -> Self {
        Self { order: (0..count).collect(), taken: count, rng }
    }

    pub fn batch(&mut self, size: usize) -> Vec<usize> {
        self.take(size).collect()
    }
}

impl Iterator for Shuffled {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        if self.taken >= self.order.len() {
            self.order.shuffle(&mut self.rng);
            self.taken = 0;
        }
        self.taken += 1;
        self.order.get(self.taken - 1).copied()
    }
}
