//! The most arithmetic that one core can do, as a yardstick for the kernels.

use std::hint::black_box;

use crate::Instructions;
use crate::instructions::vectorised;
use crate::vector::Lanes;

impl Instructions {
    /// Does nothing but independent multiply-adds in registers, and returns how many operations that was.
    pub fn saturate(self, repeats: usize) -> usize {
        const CHAINS: usize = 12;
        vectorised!(self, |simd| {
            let start = black_box([0.5; 16 * CHAINS]);
            let (mut sums, factor) = (simd.load_several::<CHAINS>(&start, 0), black_box(0.5));
            for _ in 0..repeats {
                sums = sums.mul_add(sums.filled(factor), sums.filled(factor));
            }
            let mut end = start;
            sums.store(&mut end, 0);
            black_box(end);
            2 * repeats * CHAINS * simd.lanes()
        })
    }
}
