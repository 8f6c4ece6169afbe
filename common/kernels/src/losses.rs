//! Each loss over one shard's rows, with its gradient added to the one passed in.
//!
//! Every loss is a sum of terms of one row each, so shards need nothing from one another. A `weights` argument
//! scales each row's term, and is zero for rows that take no part.

use crate::instructions::vectorised;
use crate::layout::{CLASS_SIZE, LENGTH_EPSILON};
use crate::product::{Matrix, multiply};
use crate::vector::Lanes;
use crate::{Instructions, SHARD_ROWS, Unit, Write};

/// The length of one vector in each row.
pub fn length(instructions: Instructions, components: &[Unit]) -> Unit {
    dot(instructions, components, components).map(|square| (square + LENGTH_EPSILON).sqrt())
}

/// Sabour et al. 2017, equation 4. `capsules` is `[class, CLASS_SIZE]` and `targets` is `[class]`.
pub fn margin(
    instructions: Instructions,
    capsules: &[Unit],
    targets: &[Unit],
    weights: &Unit,
    gradient: &mut [Unit],
) -> f32 {
    let mut loss = 0.0;
    for ((capsule, target), gradient) in capsules.chunks(CLASS_SIZE).zip(targets).zip(gradient.chunks_mut(CLASS_SIZE)) {
        let length = length(instructions, capsule);
        let slope = each_row(|row| {
            let (lack, excess) = ((0.9 - length[row]).max(0.0), (length[row] - 0.1).max(0.0));
            let (present, absent) = (weights[row] * target[row], weights[row] * 0.5 * (1.0 - target[row]));
            loss += present * lack * lack + absent * excess * excess;
            2.0 * (absent * excess - present * lack) / length[row]
        });
        add_scaled(instructions, capsule, &slope, gradient);
    }
    loss
}

/// The squared distance between the student's and the teacher's features, both scaled to unit length. Only the
/// gradient is multiplied by `strength`.
pub fn distillation(
    instructions: Instructions,
    student: &[Unit],
    teacher: &[Unit],
    (weights, strength): (&Unit, f32),
    gradient: &mut [Unit],
) -> f32 {
    let (own, taught) = (length(instructions, student), length(instructions, teacher));
    let product = dot(instructions, student, teacher);
    let cosine = each_row(|row| product[row] / (own[row] * taught[row]));
    let pull = each_row(|row| 2.0 * strength * weights[row] / own[row]);
    add_scaled(instructions, student, &each_row(|row| pull[row] * cosine[row] / own[row]), gradient);
    add_scaled(instructions, teacher, &each_row(|row| -pull[row] / taught[row]), gradient);
    (0..SHARD_ROWS).map(|row| weights[row] * 2.0 * (1.0 - cosine[row])).sum()
}

/// The cross-entropy of picking each row's own among all the `[row, feature]` of `teacher` by cosine. The shard's
/// rows start at the teacher's `first_row`. Only the gradient is multiplied by `strength`.
pub fn contrastive(
    instructions: Instructions,
    student: &[Unit],
    (teacher, first_row): (&[f32], usize),
    (weights, strength): (&Unit, f32),
    gradient: &mut [Unit],
) -> f32 {
    let unit_rows = teacher.chunks(student.len()).flat_map(|row| {
        let scale = (row.iter().map(|value| value * value).sum::<f32>() + LENGTH_EPSILON).sqrt().recip();
        row.iter().map(move |value| value * scale)
    });
    let teacher: Vec<f32> = unit_rows.collect();
    let teacher = Matrix::new(&teacher, student.len());
    let own = length(instructions, student);
    let mut cosines = vec![[0.0; SHARD_ROWS]; teacher.rows()];
    multiply(
        instructions,
        teacher,
        Matrix::new(student.as_flattened(), SHARD_ROWS),
        cosines.as_flattened_mut(),
        Write::Replace,
    );
    cosines.iter_mut().for_each(|cosine| *cosine = each_row(|row| cosine[row] / own[row]));

    let mut slopes: Vec<Unit> = cosines.iter().map(|cosine| cosine.map(f32::exp)).collect();
    let total = each_row(|row| slopes.iter().map(|power| power[row]).sum());
    let mut loss = 0.0;
    for (other, (slope, cosine)) in slopes.iter_mut().zip(&cosines).enumerate() {
        *slope = each_row(|row| {
            let is_own = other == first_row + row;
            if is_own {
                loss += weights[row] * (total[row].ln() - cosine[row]);
            }
            strength * weights[row] * (slope[row] / total[row] - f32::from(is_own)) / own[row]
        });
    }
    let by_teacher = Matrix::new(slopes.as_flattened(), SHARD_ROWS);
    multiply(instructions, teacher.transposed(), by_teacher, gradient.as_flattened_mut(), Write::Add);
    let along = dot(instructions, &slopes, &cosines);
    add_scaled(instructions, student, &each_row(|row| -along[row] / own[row]), gradient);
    loss
}

fn each_row(value: impl FnMut(usize) -> f32) -> Unit {
    std::array::from_fn(value)
}

fn dot(instructions: Instructions, left: &[Unit], right: &[Unit]) -> Unit {
    vectorised!(instructions, |simd| {
        let mut sum = [0.0; SHARD_ROWS];
        for (left, right) in left.iter().zip(right) {
            for at in simd.starts(SHARD_ROWS) {
                simd.load(left, at).mul_add(simd.load(right, at), simd.load(&sum, at)).store(&mut sum, at);
            }
        }
        sum
    })
}

fn add_scaled(instructions: Instructions, values: &[Unit], scale: &Unit, out: &mut [Unit]) {
    vectorised!(instructions, |simd| {
        for (value, out) in values.iter().zip(out) {
            for at in simd.starts(SHARD_ROWS) {
                simd.load(value, at).mul_add(simd.load(scale, at), simd.load(out, at)).store(out, at);
            }
        }
    });
}
