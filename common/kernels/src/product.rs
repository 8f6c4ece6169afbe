//! The matrix product under every linear layer, in tiles that live in registers.
#![allow(unsafe_code, reason = "bounds are checked once for a product, instead of for every multiply-add")]

use std::sync::atomic::{Ordering, compiler_fence};

use pulp::Simd;

use crate::instructions::vectorised;
use crate::prefetch::prefetch;
use crate::vector::{Lanes, Vector};
use crate::{Instructions, Write};

/// A view of row-major values, or of their transpose.
#[derive(Clone, Copy)]
pub struct Matrix<'a> {
    values: &'a [f32],
    rows: usize,
    columns: usize,
    row_stride: usize,
    column_stride: usize,
}

impl<'a> Matrix<'a> {
    pub fn new(values: &'a [f32], columns: usize) -> Self {
        let rows = values.len() / columns.max(1);
        assert_eq!(rows * columns, values.len(), "a matrix has whole rows");
        Self { values, rows, columns, row_stride: columns, column_stride: 1 }
    }

    pub fn transposed(self) -> Self {
        let Self { values, rows, columns, row_stride, column_stride } = self;
        Self { values, rows: columns, columns: rows, row_stride: column_stride, column_stride: row_stride }
    }

    pub fn rows(self) -> usize {
        self.rows
    }

    pub fn columns(self) -> usize {
        self.columns
    }
}

/// `out = left * right`, or `+=`. A transposed `right` is copied first.
pub fn multiply(instructions: Instructions, left: Matrix, right: Matrix, out: &mut [f32], write: Write) {
    if right.column_stride == 1 || right.values.is_empty() {
        return multiply_with_bias(instructions, left, right, None, out, write);
    }
    let mut copy = vec![0.0; right.values.len()];
    crate::transpose::transpose(instructions, right.values, right.rows, &mut copy);
    multiply_with_bias(instructions, left, Matrix::new(&copy, right.columns), None, out, write);
}

/// The same, plus one number for each row of `out`.
pub(crate) fn multiply_with_bias(
    instructions: Instructions,
    left: Matrix,
    right: Matrix,
    bias: Option<&[f32]>,
    out: &mut [f32],
    write: Write,
) {
    assert_eq!(left.columns, right.rows, "the inner sizes of a product agree");
    assert_eq!(Some(out.len()), left.rows.checked_mul(right.columns), "the output has the product's size");
    if left.columns == 0 || out.is_empty() {
        return out.iter_mut().for_each(|out| write.apply(out, 0.0));
    }
    assert!(right.column_stride == 1 && bias.is_none_or(|bias| bias.len() == left.rows));
    if left.column_stride == 1 {
        vectorised!(instructions, |simd| blocks::<_, false>(simd, left, right, bias, out, write));
    } else {
        vectorised!(instructions, |simd| blocks::<_, true>(simd, left, right, bias, out, write));
    }
}

/// Takes `right` in blocks that stay in the first-level cache while every row of `left` passes.
#[inline(always)]
fn blocks<S: Simd, const TRANSPOSED: bool>(
    simd: S,
    left: Matrix,
    right: Matrix,
    bias: Option<&[f32]>,
    out: &mut [f32],
    write: Write,
) {
    let most_depth = left.columns.div_ceil(left.columns.div_ceil(MOST_DEPTH));
    let most_columns = BLOCK_FLOATS / most_depth / 32 * 32;
    let mut inner = 0;
    while inner < left.columns {
        let depth = most_depth.min(left.columns - inner);
        let (bias, write) = if inner == 0 { (bias, write) } else { (None, Write::Add) };
        let mut column = 0;
        while column < right.columns {
            let columns = most_columns.min(right.columns - column);
            let mut row = 0;
            while row < left.rows {
                let strip = Strip::<TRANSPOSED> {
                    left: &left.values[row * left.row_stride + inner * left.column_stride..],
                    left_strides: (left.row_stride, left.column_stride),
                    right: &right.values[inner * right.columns + column..],
                    stride: right.columns,
                    depth,
                    columns,
                    bias: bias.map(|bias| &bias[row..]),
                    write,
                };
                if !TRANSPOSED && columns <= crate::SHARD_ROWS {
                    strip.fetch_next_rows();
                }
                let out = &mut out[row * right.columns + column..];
                row += match left.rows - row {
                    6 | 7 | 9.. => strip.fill::<S, 6>(simd, out),
                    4 | 5 | 8 => strip.fill::<S, 4>(simd, out),
                    _ => strip.fill::<S, 1>(simd, out),
                };
            }
            column += columns;
        }
        inner += depth;
    }
}

/// A few rows of `left` against one block of `right`.
#[derive(Clone, Copy)]
struct Strip<'a, const TRANSPOSED: bool> {
    left: &'a [f32],
    left_strides: (usize, usize),
    right: &'a [f32],
    /// Between rows of `right`, and of the output.
    stride: usize,
    depth: usize,
    columns: usize,
    bias: Option<&'a [f32]>,
    write: Write,
}

impl<const TRANSPOSED: bool> Strip<'_, TRANSPOSED> {
    /// A strip of one tile has no others to share the fetching with.
    #[inline(always)]
    fn fetch_next_rows(self) {
        for row in 8..12 {
            for line in 0..self.depth.div_ceil(16) {
                prefetch(self.left.as_ptr().wrapping_add(row * self.left_strides.0 + 16 * line));
            }
        }
    }

    /// Works out `ROWS` rows of the output, and returns that number.
    #[inline(always)]
    fn fill<S: Simd, const ROWS: usize>(self, simd: S, out: &mut [f32]) -> usize {
        assert!((ROWS - 1) * self.left_strides.0 + (self.depth - 1) * self.left_strides.1 < self.left.len());
        assert!((self.depth - 1) * self.stride + self.columns <= self.right.len());
        assert!((ROWS - 1) * self.stride + self.columns <= out.len());
        let (lanes, mut column) = (simd.lanes(), 0);
        // SAFETY: the strip lies within all three slices, as just asserted, and each tile within the strip.
        unsafe {
            while (S::REGISTER_COUNT >= 32 || lanes == 16 || ROWS == 1) && column + 4 * lanes <= self.columns {
                column += self.tile::<S, ROWS, 4>(simd, column, out);
            }
            while column + 2 * lanes <= self.columns {
                column += self.tile::<S, ROWS, 2>(simd, column, out);
            }
            if column + lanes <= self.columns {
                column += self.tile::<S, ROWS, 1>(simd, column, out);
            }
        }
        if column < self.columns {
            self.edge::<S, ROWS>(simd, column, out);
        }
        ROWS
    }

    /// Works out `WIDE` registers of each row, and returns how many columns that is.
    ///
    /// # Safety
    /// The assertions of [`Self::fill`] hold, and the tile's columns are among the strip's.
    #[inline(always)]
    unsafe fn tile<S: Simd, const ROWS: usize, const WIDE: usize>(
        self,
        simd: S,
        column: usize,
        out: &mut [f32],
    ) -> usize {
        let width = WIDE * simd.lanes();
        // SAFETY: every offset is at most one of those that the caller has checked.
        unsafe {
            let (mut left, mut right) = (self.left.as_ptr(), self.right.as_ptr().add(column));
            let zero = Vector::<S, WIDE>::read(simd, right).filled(0.0);
            let mut sums: [Vector<S, WIDE>; ROWS] = [zero; ROWS];
            let (mut rows, stride) = ([left; ROWS], self.left_strides.0.max(self.left_strides.1));
            if !TRANSPOSED {
                for (row, start) in rows.iter_mut().enumerate() {
                    *start = left.add(row * stride);
                }
            }
            // One of the left's strides is known to be 1, and the loop is unrolled, so that little of the processor's
            // width goes on addresses.
            let mut inner = 0;
            macro_rules! advance {
                () => {
                    // Keeps the compiler from loading later steps' factors early, for which no register is free.
                    compiler_fence(Ordering::SeqCst);
                    let values = Vector::read(simd, right);
                    for (row, sum) in sums.iter_mut().enumerate() {
                        let factor = if TRANSPOSED { *left.add(row) } else { *rows[row].add(inner) };
                        *sum = zero.filled(factor).mul_add(values, *sum);
                    }
                    (left, right, inner) = (left.wrapping_add(stride), right.wrapping_add(self.stride), inner + 1);
                };
            }
            // The tiles of a strip share the fetching of the next strip's weights and outputs.
            let turn = column / width;
            let (mut ahead, pace) = match TRANSPOSED {
                true => (left.wrapping_add(turn % 4 * stride + 16), 4 * stride),
                false => (left.wrapping_add((ROWS + turn % 3 * 2) * stride), 4),
            };
            for row in ROWS..2 * ROWS {
                prefetch(out.as_ptr().wrapping_add(row * self.stride + column));
            }
            for _ in 0..self.depth / 4 {
                prefetch(ahead);
                if !TRANSPOSED {
                    prefetch(ahead.wrapping_add(stride));
                }
                ahead = ahead.wrapping_add(pace);
                advance!();
                advance!();
                advance!();
                advance!();
            }
            while inner < self.depth {
                advance!();
            }
            if let Some(bias) = self.bias {
                for (sum, &bias) in sums.iter_mut().zip(&bias[..ROWS]) {
                    *sum = *sum + bias;
                }
            }
            let out = out.as_mut_ptr().add(column);
            if self.write == Write::Add {
                for (row, sum) in sums.iter_mut().enumerate() {
                    *sum += Vector::read(simd, out.add(row * self.stride));
                }
            }
            for (row, sum) in sums.iter().enumerate() {
                sum.write(out.add(row * self.stride));
            }
        }
        width
    }

    /// The last columns, which fill less than a register.
    #[inline(always)]
    fn edge<S: Simd, const ROWS: usize>(self, simd: S, column: usize, out: &mut [f32]) {
        let mut sums = [simd.splat(0.0); ROWS];
        for inner in 0..self.depth {
            let values = simd.load_partly(&self.right[inner * self.stride..][column..self.columns]);
            for (row, sum) in sums.iter_mut().enumerate() {
                let factor = self.left[row * self.left_strides.0 + inner * self.left_strides.1];
                *sum = simd.splat(factor).mul_add(values, *sum);
            }
        }
        for (row, mut sum) in sums.into_iter().enumerate() {
            let out = &mut out[row * self.stride..][column..self.columns];
            if let Some(bias) = self.bias {
                sum = sum + bias[row];
            }
            if self.write == Write::Add {
                sum += simd.load_partly(out);
            }
            sum.store_partly(out);
        }
    }
}

/// At least `COLUMNS`, so that a shard's weight gradient is one sum and [`Write::Add`] keeps its promise.
const MOST_DEPTH: usize = 96;
/// Three quarters of a 32 kB cache.
const BLOCK_FLOATS: usize = 6144;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        /// Small integers make every order of summation exact.
        #[test]
        fn products_of_any_shape_are_exact(
            (rows, depth, columns) in (1..20usize, 1..220usize, 1..150usize),
            (transpose_left, transpose_right, add) in any::<(bool, bool, bool)>(),
        ) {
            let values = |count: usize, step: usize| (0..count).map(|at| (at * step % 17) as f32 - 8.0).collect::<Vec<_>>();
            let (left, right, before) = (values(rows * depth, 3), values(depth * columns, 5), values(rows * columns, 7));
            let left = if transpose_left { Matrix::new(&left, rows).transposed() } else { Matrix::new(&left, depth) };
            let right = if transpose_right { Matrix::new(&right, depth).transposed() } else { Matrix::new(&right, columns) };
            let entry = |matrix: Matrix, row, column| matrix.values[row * matrix.row_stride + column * matrix.column_stride];
            let expected: Vec<f32> = (0..rows * columns).map(|at| {
                let terms = (0..depth).map(|inner| entry(left, at / columns, inner) * entry(right, inner, at % columns));
                terms.sum::<f32>() + if add { before[at] } else { 0.0 }
            }).collect();
            for instructions in Instructions::available() {
                let mut out = before.clone();
                multiply(instructions, left, right, &mut out, if add { Write::Add } else { Write::Replace });
                prop_assert_eq!(&out, &expected, "{}", instructions.name());
            }
        }
    }
}
