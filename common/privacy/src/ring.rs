//! Vectors of little-endian integers that wrap around. A vector is its bytes, so an upload needs no parsing.

use std::ops::Range;

/// The shape of a vector: so many 64-bit coordinates, then so many 32-bit ones, then so many 16-bit ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ring {
    pub(crate) longs: usize,
    pub(crate) words: usize,
    pub(crate) shorts: usize,
}

impl Ring {
    pub fn bytes(self) -> usize {
        8 * self.longs + 4 * self.words + 2 * self.shorts
    }

    pub fn zero(self) -> Vec<u8> {
        vec![0; self.bytes()]
    }

    pub fn add(self, sum: &mut [u8], vector: &[u8]) -> Result<(), WrongLength> {
        self.check(sum)?;
        self.check(vector)?;
        for (width, range) in self.sections() {
            width.combine(Sign::Plus, &mut sum[range.clone()], &vector[range]);
        }
        Ok(())
    }

    pub(crate) fn check(self, vector: &[u8]) -> Result<(), WrongLength> {
        let (expected, actual) = (self.bytes(), vector.len());
        if actual == expected { Ok(()) } else { Err(WrongLength { expected, actual }) }
    }

    /// The bytes that each width takes up.
    pub(crate) fn sections(self) -> [(Width, Range<usize>); 3] {
        let (words, shorts) = (8 * self.longs, 8 * self.longs + 4 * self.words);
        [(Width::Long, 0..words), (Width::Word, words..shorts), (Width::Short, shorts..self.bytes())]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a vector has {actual} bytes where {expected} were expected")]
pub struct WrongLength {
    pub expected: usize,
    pub actual: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sign {
    Plus,
    Minus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Width {
    Long,
    Word,
    Short,
}

impl Width {
    pub(crate) fn combine(self, sign: Sign, sum: &mut [u8], term: &[u8]) {
        macro_rules! as_integers {
            ($integer:ty) => {{
                let pairs = sum.as_chunks_mut().0.iter_mut().zip(term.as_chunks().0);
                let read = <$integer>::from_le_bytes;
                match sign {
                    Sign::Plus => pairs.for_each(|(a, b)| *a = read(*a).wrapping_add(read(*b)).to_le_bytes()),
                    Sign::Minus => pairs.for_each(|(a, b)| *a = read(*a).wrapping_sub(read(*b)).to_le_bytes()),
                }
            }};
        }
        match self {
            Self::Long => as_integers!(u64),
            Self::Word => as_integers!(u32),
            Self::Short => as_integers!(u16),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_carry_stays_within_its_coordinate() {
        let ring = Ring { longs: 1, words: 1, shorts: 2 };
        let mut sum = vec![0xff; 16];
        ring.add(&mut sum, &[1, 0, 0, 0, 0, 0, 0, 0, 2, 0, 0, 0, 3, 0, 0, 0]).unwrap();
        assert_eq!(sum, [0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0xff, 0xff]);
        assert_eq!(ring.add(&mut sum, &[0; 15]), Err(WrongLength { expected: 16, actual: 15 }));
    }
}
