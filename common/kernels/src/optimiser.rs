//! Clipping and the optimiser's update in one pass over the parameters.
//!
//! Slices are multiples of 16 long, as every tensor of the network is.

use crate::Instructions;
use crate::denormals::FlushDenormals;
use crate::instructions::vectorised;
use crate::vector::Lanes;

/// `total += part`, and the sum of the squares of the result.
pub fn add_and_square(instructions: Instructions, total: &mut [f32], part: &[f32]) -> f32 {
    assert_eq!(total.len(), part.len());
    let _flush = FlushDenormals::new();
    vectorised!(instructions, |simd| {
        let mut squares = [0.0; LINE];
        for (total, part) in lines_mut(total).zip(lines(part)) {
            for at in simd.starts(LINE) {
                let sum = simd.load(total, at) + simd.load(part, at);
                sum.store(total, at);
                (sum * sum).add_to(&mut squares, at);
            }
        }
        squares.iter().sum()
    })
}

/// The constants of one AdamW step, with the correction of both moments' bias folded in.
#[derive(Clone, Copy)]
pub struct AdamStep {
    pub kept: f32,
    pub rate: f32,
    pub epsilon: f32,
}

impl AdamStep {
    pub const FIRST_DECAY: f32 = 0.9;
    pub const SECOND_DECAY: f32 = 0.999;

    pub fn new(steps_taken: u64, learning_rate: f32, weight_decay: f32) -> Self {
        let unbiased = |decay: f32| 1.0 - f64::from(decay).powf(steps_taken as f64 + 1.0);
        let root = unbiased(Self::SECOND_DECAY).sqrt();
        Self {
            kept: 1.0 - learning_rate * weight_decay,
            rate: learning_rate * (root / unbiased(Self::FIRST_DECAY)) as f32,
            epsilon: 1e-8 * root as f32,
        }
    }

    /// The gradient is multiplied by `scale` first.
    pub fn apply(
        self,
        instructions: Instructions,
        parameters: &mut [f32],
        (gradient, scale): (&[f32], f32),
        [first, second]: [&mut [f32]; 2],
    ) {
        assert!([gradient.len(), first.len(), second.len()] == [parameters.len(); 3]);
        let _flush = FlushDenormals::new();
        vectorised!(instructions, |simd| {
            let moments = lines_mut(first).zip(lines_mut(second));
            for ((parameters, gradient), (first, second)) in lines_mut(parameters).zip(lines(gradient)).zip(moments) {
                for at in simd.starts(LINE) {
                    let gradient = simd.load(gradient, at) * scale;
                    let mean = simd
                        .load(first, at)
                        .mul_add(simd.splat(Self::FIRST_DECAY), gradient * (1.0 - Self::FIRST_DECAY));
                    let square = (gradient * (1.0 - Self::SECOND_DECAY))
                        .mul_add(gradient, simd.load(second, at) * Self::SECOND_DECAY);
                    let direction = mean / (square.sqrt() + self.epsilon);
                    direction
                        .mul_add(simd.splat(-self.rate), simd.load(parameters, at) * self.kept)
                        .store(parameters, at);
                    mean.store(first, at);
                    square.store(second, at);
                }
            }
        });
    }
}

/// One step of plain descent, or with a `(velocity, momentum)`. The gradient is multiplied by `scale` first.
pub fn descend(
    instructions: Instructions,
    parameters: &mut [f32],
    (gradient, scale): (&[f32], f32),
    learning_rate: f32,
    momentum: Option<(&mut [f32], f32)>,
) {
    assert_eq!(parameters.len(), gradient.len());
    let _flush = FlushDenormals::new();
    let mut momentum = momentum.map(|(velocity, momentum)| (velocity.as_chunks_mut::<LINE>().0, momentum));
    vectorised!(instructions, |simd| {
        for (line, (parameters, gradient)) in lines_mut(parameters).zip(lines(gradient)).enumerate() {
            for at in simd.starts(LINE) {
                let mut direction = simd.load(gradient, at) * scale;
                if let Some((velocity, momentum)) = &mut momentum {
                    direction += simd.load(&velocity[line], at) * *momentum;
                    direction.store(&mut velocity[line], at);
                }
                direction.mul_add(simd.splat(-learning_rate), simd.load(parameters, at)).store(parameters, at);
            }
        }
    });
}

#[inline(always)]
fn lines(values: &[f32]) -> std::slice::Iter<'_, [f32; LINE]> {
    assert!(values.len().is_multiple_of(LINE));
    values.as_chunks().0.iter()
}

#[inline(always)]
fn lines_mut(values: &mut [f32]) -> std::slice::IterMut<'_, [f32; LINE]> {
    values.as_chunks_mut().0.iter_mut()
}

const LINE: usize = 16;
