//! The training loop: Adam on a clipped gradient, at a rate that falls to zero over the second half.

use candle_core::{Device, Tensor, Var};
use capmatch_kernels::optimiser::AdamStep;
use capmatch_kernels::{Buffer, Instructions, SHARD_ROWS};

use super::kernels::read;
use crate::error::check_range;
use crate::{Error, Result, Task};

#[derive(Clone, Copy)]
pub struct Descent {
    steps: u32,
    learning_rate: f64,
    /// Which of how many stages this is, for the report of progress.
    stage: (usize, usize),
}

impl Descent {
    pub fn new(steps: u32, learning_rate: f64) -> Self {
        Self { steps, learning_rate, stage: (0, 1) }
    }

    pub fn stage(self, index: usize, stages: usize) -> Self {
        Self { stage: (index, stages), ..self }
    }

    pub fn check(self) -> Result<()> {
        check_range("steps", self.steps, 1.0, 1e7)?;
        check_range("learning_rate", self.learning_rate, 1e-7, 1.0)
    }

    /// Lowers `cost`, which is worked out on a new batch each time and must depend on every variable.
    pub fn run<'a>(
        self,
        task: &Task,
        variables: impl Iterator<Item = &'a Var>,
        mut cost: impl FnMut() -> Result<Tensor>,
    ) -> Result<()> {
        keep_freed_memory();
        let (mut states, steps) =
            (variables.map(State::new).collect::<Result<Vec<_>>>()?, task.scaled(self.steps as usize));
        for step in 0..steps {
            let gradients = cost()?.backward()?;
            let mut square_norm = 0.0;
            for State { variable, gradient, .. } in &mut states {
                let found = gradients.get(variable).expect("the cost depends on every variable").contiguous()?;
                read([&found], |[found]| gradient[..found.len()].copy_from_slice(found))?;
                square_norm += sum_of_squares(gradient);
            }
            if !square_norm.is_finite() {
                return Err(Error::Diverged);
            }
            let scale = (MOST_NORM / square_norm.sqrt()).min(1.0);
            let rate = self.learning_rate as f32 * (2.0 * (steps - step) as f32 / steps as f32).min(1.0);
            let adam = AdamStep::new(step as u64, rate, 0.0);
            for State { variable, values, gradient, moments: [first, second] } in &mut states {
                adam.apply(Instructions::best(), values, (gradient, scale), [first, second]);
                variable.set(&Tensor::from_slice(&values[..variable.elem_count()], variable.shape(), &Device::Cpu)?)?;
            }
            task.report(self.stage.0 * steps + step + 1, self.stage.1 * steps);
        }
        Ok(())
    }
}

/// The buffers are padded to the kernel's multiple.
struct State<'a> {
    variable: &'a Var,
    values: Buffer,
    gradient: Buffer,
    moments: [Buffer; 2],
}

impl<'a> State<'a> {
    fn new(variable: &'a Var) -> Result<Self> {
        let [mut values, gradient, first, second] =
            [variable.elem_count().next_multiple_of(SHARD_ROWS); 4].map(Buffer::zeroed);
        read([variable], |[found]| values[..found.len()].copy_from_slice(found))?;
        Ok(Self { variable, values, gradient, moments: [first, second] })
    }
}

fn sum_of_squares(values: &[f32]) -> f32 {
    let mut sums = [0.0; SHARD_ROWS];
    for line in values.as_chunks::<SHARD_ROWS>().0 {
        sums.iter_mut().zip(line).for_each(|(sum, value)| *sum += value * value);
    }
    sums.iter().sum()
}

/// glibc hands a step's tensors back to the system and faults them in again for the next, unless it has seen a larger
/// block freed. This one is never touched, so it costs nothing.
fn keep_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(30 << 20)));
}

const MOST_NORM: f32 = 5.0;
