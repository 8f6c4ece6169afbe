//! A seeded orthogonal map of any length: random signs and a Walsh-Hadamard transform.
//!
//! The transform needs a power of two. Padding could double the upload, so it is applied to the first such block and
//! then to the last, which together cover the vector.

use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

#[derive(Clone, Debug)]
pub(super) struct Rotation {
    seed: u64,
}

impl Rotation {
    pub(super) fn new(seed: u64) -> Self {
        Self { seed }
    }

    /// Every rotated coordinate is a mix of at least this many.
    pub(super) fn block(length: usize) -> usize {
        1 << length.max(1).ilog2()
    }

    pub(super) fn forward(&self, values: &mut [f32]) {
        for (stream, block) in blocks(values.len()) {
            self.flip_and_scale(stream, &mut values[block.clone()]);
            hadamard(&mut values[block]);
        }
    }

    pub(super) fn backward(&self, values: &mut [f32]) {
        for (stream, block) in blocks(values.len()).rev() {
            hadamard(&mut values[block.clone()]);
            self.flip_and_scale(stream, &mut values[block]);
        }
    }

    fn flip_and_scale(&self, stream: u64, block: &mut [f32]) {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(stream);
        let scale = (block.len() as f32).sqrt().recip();
        for values in block.chunks_mut(32) {
            let signs = rng.next_u32();
            for (value, bit) in values.iter_mut().zip(BITS) {
                *value *= if signs & bit == 0 { scale } else { -scale };
            }
        }
    }
}

/// Each block with its stream of signs. Stream 0 is left to the rounding, whose seed could be the same.
fn blocks(length: usize) -> impl DoubleEndedIterator<Item = (u64, std::ops::Range<usize>)> {
    let block = Rotation::block(length).min(length);
    [(1, 0..block), (2, length - block..length)].into_iter()
}

/// Unnormalised. Recursion keeps the work on small blocks in the cache, and four quarters at a time halves the passes.
fn hadamard(values: &mut [f32]) {
    if let Ok(sixteen) = <&mut [f32; 16]>::try_from(&mut *values) {
        sixteen.as_chunks_mut().0.iter_mut().for_each(|four| *four = butterfly(*four));
        return mix_quarters(sixteen);
    }
    match values.len() {
        0 | 1 => {}
        length if length.ilog2() % 2 == 1 => {
            let (low, high) = values.split_at_mut(length / 2);
            hadamard(low);
            hadamard(high);
            low.iter_mut().zip(high).for_each(|(a, b)| (*a, *b) = (*a + *b, *a - *b));
        }
        length => {
            values.chunks_exact_mut(length / 4).for_each(hadamard);
            mix_quarters(values);
        }
    }
}

#[inline(always)]
fn mix_quarters(values: &mut [f32]) {
    let quarter = values.len() / 4;
    let (low, high) = values.split_at_mut(2 * quarter);
    let ((first, second), (third, fourth)) = (low.split_at_mut(quarter), high.split_at_mut(quarter));
    for (((a, b), c), d) in first.iter_mut().zip(second).zip(third).zip(fourth) {
        [*a, *b, *c, *d] = butterfly([*a, *b, *c, *d]);
    }
}

fn butterfly([a, b, c, d]: [f32; 4]) -> [f32; 4] {
    [(a + b) + (c + d), (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)]
}

/// A table, because baseline x86-64 cannot shift each lane by its own amount.
const BITS: [u32; 32] = {
    let mut bits = [0; 32];
    let mut index = 0;
    while index < 32 {
        bits[index] = 1 << index;
        index += 1;
    }
    bits
};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_transform_is_sylvesters_matrix() {
        for length in [1, 2, 4, 8, 16, 32, 64, 128] {
            for column in 0..length {
                let mut values = vec![0.0; length];
                values[column] = 1.0;
                hadamard(&mut values);
                let expected: Vec<f32> =
                    (0..length).map(|row| (-1f32).powi((row & column).count_ones() as i32)).collect();
                assert_eq!(values, expected);
            }
        }
    }

    #[test]
    fn a_rotation_keeps_the_length_and_is_undone() {
        for length in [0, 1, 3, 16, 100, 1023, 1025] {
            let original: Vec<f32> = (0..length).map(|index| (index as f32).cos()).collect();
            let square = |values: &[f32]| values.iter().map(|value| value * value).sum::<f32>();
            let mut values = original.clone();
            Rotation::new(7).forward(&mut values);
            assert!((square(&values) - square(&original)).abs() < 1e-2);
            Rotation::new(7).backward(&mut values);
            assert!(values.iter().zip(&original).all(|(a, b)| (a - b).abs() < 1e-5));
        }
    }
}
