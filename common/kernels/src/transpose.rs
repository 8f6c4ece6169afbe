//! Moves values between row-major order and a shard's lanes.

use crate::{Instructions, SHARD_ROWS, Unit};

/// `[row, column]` to `[column, row]`.
pub fn transpose(instructions: Instructions, input: &[f32], columns: usize, out: &mut [f32]) {
    assert_eq!(input.len(), out.len());
    let rows = input.len() / columns;
    strided(instructions, (rows, columns), (input, columns), (out, rows));
}

/// Up to a shard's `[row, unit]` to `[unit, row]`, with zeros for missing rows.
pub fn into_lanes(instructions: Instructions, rows: &[f32], out: &mut [Unit]) {
    let (count, units) = (rows.len() / out.len(), out.len());
    assert!(count <= SHARD_ROWS);
    if count < SHARD_ROWS {
        out.fill([0.0; SHARD_ROWS]);
    }
    strided(instructions, (count, units), (rows, units), (out.as_flattened_mut(), SHARD_ROWS));
}

/// `[unit, row]` to as many of `[row, unit]` as there is room for.
pub fn from_lanes(instructions: Instructions, units: &[Unit], rows: &mut [f32]) {
    let count = rows.len() / units.len();
    assert!(count <= SHARD_ROWS);
    strided(instructions, (units.len(), count), (units.as_flattened(), SHARD_ROWS), (rows, units.len()));
}

/// Each slice comes with the distance between its rows.
fn strided(
    instructions: Instructions,
    (rows, columns): (usize, usize),
    input: (&[f32], usize),
    out: (&mut [f32], usize),
) {
    let ((input, input_stride), (out, out_stride)) = (input, out);
    let (whole_rows, whole_columns) = (rows / 8 * 8, columns / 8 * 8);
    squares(instructions, (whole_rows, whole_columns), (input, input_stride), (out, out_stride));
    for row in 0..rows {
        for column in if row < whole_rows { whole_columns } else { 0 }..columns {
            out[column * out_stride + row] = input[row * input_stride + column];
        }
    }
}

type Square = [[f32; 8]; 8];

fn squares(instructions: Instructions, size: (usize, usize), input: (&[f32], usize), out: (&mut [f32], usize)) {
    match instructions.0 {
        #[cfg(target_arch = "x86_64")]
        crate::instructions::Set::Avx512(simd) => avx::squares(*simd, size, input, out),
        #[cfg(target_arch = "x86_64")]
        crate::instructions::Set::Avx2(simd) => avx::squares(simd, size, input, out),
        _ => each_square(size, input, out, |square| std::array::from_fn(|column| square.map(|row| row[column]))),
    }
}

#[inline(always)]
fn each_square(
    (rows, columns): (usize, usize),
    (input, input_stride): (&[f32], usize),
    (out, out_stride): (&mut [f32], usize),
    flip: impl Fn(Square) -> Square,
) {
    for row in (0..rows / 8).map(|index| 8 * index) {
        for column in (0..columns / 8).map(|index| 8 * index) {
            let mut square = [[0.0; 8]; 8];
            for (offset, values) in square.iter_mut().enumerate() {
                values.copy_from_slice(&input[(row + offset) * input_stride + column..][..8]);
            }
            for (offset, values) in flip(square).iter().enumerate() {
                out[(column + offset) * out_stride + row..][..8].copy_from_slice(values);
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod avx {
    use std::arch::x86_64::__m256;

    use pulp::x86::V3;

    use super::{Square, each_square};

    pub fn squares(simd: V3, size: (usize, usize), input: (&[f32], usize), out: (&mut [f32], usize)) {
        crate::instructions::run_with(
            simd,
            #[inline(always)]
            move || {
                each_square(
                    size,
                    input,
                    out,
                    #[inline(always)]
                    |square| flip(simd, square),
                );
            },
        );
    }

    /// Interleaves single floats, then pairs, then halves of registers.
    #[inline(always)]
    fn flip(V3 { avx, .. }: V3, square: Square) -> Square {
        let rows: [__m256; 8] = bytemuck::cast(square);
        let (mut singles, mut pairs, mut halves) = (rows, rows, rows);
        for at in [0, 2, 4, 6] {
            singles[at] = avx._mm256_unpacklo_ps(rows[at], rows[at + 1]);
            singles[at + 1] = avx._mm256_unpackhi_ps(rows[at], rows[at + 1]);
        }
        for (to, from) in [(0, 0), (2, 1), (4, 4), (6, 5)] {
            pairs[to] = avx._mm256_shuffle_ps::<0x44>(singles[from], singles[from + 2]);
            pairs[to + 1] = avx._mm256_shuffle_ps::<0xee>(singles[from], singles[from + 2]);
        }
        for at in 0..4 {
            halves[at] = avx._mm256_permute2f128_ps::<0x20>(pairs[at], pairs[at + 4]);
            halves[at + 4] = avx._mm256_permute2f128_ps::<0x31>(pairs[at], pairs[at + 4]);
        }
        bytemuck::cast(halves)
    }
}
