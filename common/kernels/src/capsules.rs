//! The squash that turns a vector into a capsule, whose length is under 1 (Sabour et al. 2017, equation 1).

use pulp::Simd;

use crate::instructions::vectorised;
use crate::layout::{CLASS_SIZE, PRIMARY_CAPSULES, PRIMARY_SIZE, SQUASH_EPSILON, TOKENS};
use crate::vector::{Lanes, Vector};
use crate::{Instructions, SHARD_ROWS, Unit};

/// Where the components of each vector lie before the squash. After it they are `[capsule, component]`.
#[derive(Clone, Copy, Debug)]
pub enum Capsules {
    /// Runs of a token's features, in the last block's `[feature, token]`.
    Primary,
    /// `[class, component]`
    Class,
}

impl Capsules {
    pub fn squash(self, instructions: Instructions, input: &[Unit], out: &mut [Unit]) {
        assert_eq!(input.len(), out.len());
        vectorised!(instructions, |simd| {
            for (capsule, out) in out.chunks_exact_mut(self.size()).enumerate() {
                let (first, stride) = self.place(capsule);
                for lane in simd.starts(SHARD_ROWS) {
                    let mut square = simd.splat(0.0);
                    for component in 0..out.len() {
                        let value = simd.load(&input[first + component * stride], lane);
                        square = value.mul_add(value, square);
                    }
                    let factor = squash_factor(square);
                    for (component, out) in out.iter_mut().enumerate() {
                        (simd.load(&input[first + component * stride], lane) * factor).store(out, lane);
                    }
                }
            }
        });
    }

    pub fn backward(
        self,
        instructions: Instructions,
        input: &[Unit],
        out_gradient: &[Unit],
        input_gradient: &mut [Unit],
    ) {
        assert!(input.len() == out_gradient.len() && input.len() == input_gradient.len());
        vectorised!(instructions, |simd| {
            for (capsule, incoming) in out_gradient.chunks_exact(self.size()).enumerate() {
                let (first, stride) = self.place(capsule);
                for lane in simd.starts(SHARD_ROWS) {
                    let (mut square, mut along) = (simd.splat(0.0), simd.splat(0.0));
                    for (component, incoming) in incoming.iter().enumerate() {
                        let value = simd.load(&input[first + component * stride], lane);
                        (square, along) =
                            (value.mul_add(value, square), value.mul_add(simd.load(incoming, lane), along));
                    }
                    let (grown, padded) = (square + 1.0, square + SQUASH_EPSILON);
                    let ratio = (grown * padded.sqrt()).recip();
                    let radial = along * ratio * (simd.splat(2.0) / grown - square / padded);
                    for (component, incoming) in incoming.iter().enumerate() {
                        let at = first + component * stride;
                        let scaled = simd.load(incoming, lane) * (square * ratio);
                        simd.load(&input[at], lane).mul_add(radial, scaled).store(&mut input_gradient[at], lane);
                    }
                }
            }
        });
    }

    #[inline(always)]
    fn size(self) -> usize {
        match self {
            Self::Primary => PRIMARY_SIZE,
            Self::Class => CLASS_SIZE,
        }
    }

    /// A capsule's first component, and the distance to the next.
    #[inline(always)]
    fn place(self, capsule: usize) -> (usize, usize) {
        const PER_TOKEN: usize = PRIMARY_CAPSULES / TOKENS;
        match self {
            Self::Primary => (capsule % PER_TOKEN * PRIMARY_SIZE * TOKENS + capsule / PER_TOKEN, TOKENS),
            Self::Class => (capsule * CLASS_SIZE, 1),
        }
    }
}

/// What a vector of this squared length is multiplied by.
#[inline(always)]
pub(crate) fn squash_factor<S: Simd>(square: Vector<S>) -> Vector<S> {
    square / ((square + 1.0) * (square + SQUASH_EPSILON).sqrt())
}
