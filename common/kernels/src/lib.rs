//! Fused CPU forward and backward passes of the capsule transformer.
//!
//! A batch is cut into shards of [`SHARD_ROWS`] rows, and a shard's rows lie side by side in the lanes of the vector
//! registers. Layer norm, attention and routing then need no shuffles, and a linear layer broadcasts its weights
//! straight from the flat parameter vector. Kernels panic on slices of the wrong size.

pub mod activation;
pub mod attention;
pub mod batch;
mod buffer;
pub mod capsules;
mod denormals;
pub mod dropout;
mod instructions;
pub mod layout;
pub mod linear;
pub mod losses;
pub mod norm;
pub mod optimiser;
mod peak;
mod prefetch;
pub mod product;
pub mod routing;
mod shard;
mod single;
pub mod transpose;
mod vector;

pub use buffer::Buffer;
pub use denormals::FlushDenormals;
pub use instructions::Instructions;
pub use shard::{Attention, BlockState, Scratch, Shard, Weights};
pub use single::Single;

pub const SHARD_ROWS: usize = 16;

/// One number for each row of a shard.
pub type Unit = [f32; SHARD_ROWS];

/// One feature for each token and row of a shard, `[token, row]`.
pub type Feature = [f32; COLUMNS];

pub const COLUMNS: usize = layout::TOKENS * SHARD_ROWS;

/// What a kernel does with the values already in its output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Write {
    Replace,
    /// Gives the bits that `Replace` into another buffer, then adding the two, would give.
    Add,
}

impl Write {
    #[inline(always)]
    fn apply(self, out: &mut f32, value: f32) {
        *out = if self == Self::Add { *out + value } else { value };
    }
}
