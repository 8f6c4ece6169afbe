//! Endless shuffled passes over a set.

use rand::rngs::ChaCha20Rng;
use rand::seq::SliceRandom;

/// Yields all its indices, in a new order each pass. An empty set yields nothing.
pub(crate) struct Shuffled {
    order: Vec<usize>,
    taken: usize,
    rng: ChaCha20Rng,
}

impl Shuffled {
    pub fn new(count: usize, rng: ChaCha20Rng) -> Self {
        Self { order: (0..count).collect(), taken: count, rng }
    }

    /// Repeats each place in `labels`, so that a class comes up about as the root of its count, as in the default
    /// method. Otherwise rare classes are never learnt, or guesses merge one into another.
    pub fn favouring_rare_classes(labels: &[usize], classes: usize, rng: ChaCha20Rng) -> Self {
        let mut counts = vec![0.0_f32; classes];
        labels.iter().for_each(|&class| counts[class] += 1.0);
        let most = counts.iter().copied().fold(0.0, f32::max);
        let repeats = |place: usize| (most / counts[labels[place]]).sqrt().round() as usize;
        let order: Vec<_> = (0..labels.len()).flat_map(|place| std::iter::repeat_n(place, repeats(place))).collect();
        Self { taken: order.len(), order, rng }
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

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn only_a_clearly_rare_class_is_repeated() {
        let order = |labels| Shuffled::favouring_rare_classes(labels, 2, ChaCha20Rng::seed_from_u64(0)).order;
        assert_eq!(order(&[0, 1, 0, 0, 0]), [0, 1, 1, 2, 3, 4]);
        assert_eq!(order(&[0, 1, 0]), [0, 1, 2]);
    }
}
