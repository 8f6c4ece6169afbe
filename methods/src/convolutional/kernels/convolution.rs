//! A convolution over time and its transpose, each with a bias and a rectifier fused in.

use std::ops::Range;

use candle_core::{Result, Tensor, bail};
use capmatch_kernels::product::{Matrix, multiply};
use capmatch_kernels::transpose::transpose;
use capmatch_kernels::{Buffer, Instructions, Write};

use super::{BATCH, Kernel, apply, check_shape, each, lanes, lanes_mut, sizes, totals, vectorised};

/// A dense layer is one whose weight has as many taps as its input has steps.
#[derive(Clone, Copy, Debug)]
pub struct Convolution {
    pub stride: usize,
    /// Steps of zeros at either end.
    pub padding: usize,
    pub activation: Activation,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activation {
    Linear,
    Rectified,
}

impl Convolution {
    pub const PLAIN: Self = Self { stride: 1, padding: 0, activation: Activation::Linear };

    /// `weight` is `[tap, input channel, output channel]`.
    pub fn apply(self, input: &Tensor, weight: &Tensor, bias: Option<&Tensor>) -> Result<Tensor> {
        let (long, (taps, _, outputs)) = (sizes(input)?, weight.dims3()?);
        let short = (self.steps_after(long.0, taps)?, outputs);
        self.run(Direction::Shorten, long, short, input, weight, bias)
    }

    /// The transpose of [`Self::apply`] on `steps` steps. `weight` is `[tap, output channel, input channel]`.
    pub fn transposed(self, input: &Tensor, weight: &Tensor, bias: Option<&Tensor>, steps: usize) -> Result<Tensor> {
        let (taps, outputs, inputs) = weight.dims3()?;
        let short = (self.steps_after(steps, taps)?, inputs);
        check_shape(input, &[short.0, short.1, BATCH])?;
        self.run(Direction::Lengthen, (steps, outputs), short, input, weight, bias)
    }

    pub fn steps_after(self, steps: usize, taps: usize) -> Result<usize> {
        match (steps + 2 * self.padding).checked_sub(taps) {
            Some(room) if self.stride > 0 && self.padding < taps => Ok(room / self.stride + 1),
            _ => bail!("{self:?} with {taps} taps does not fit {steps} steps"),
        }
    }

    fn run(
        self,
        direction: Direction,
        long: (usize, usize),
        short: (usize, usize),
        input: &Tensor,
        weight: &Tensor,
        bias: Option<&Tensor>,
    ) -> Result<Tensor> {
        let taps = weight.dim(0)?;
        let (steps, channels) = if direction == Direction::Shorten { short } else { long };
        check_shape(weight, &[taps, long.1.max(1), short.1.max(1)])?;
        bias.map_or(Ok(()), |bias| check_shape(bias, &[channels]))?;
        let kernel = Fitted { settings: self, direction, taps, long, short, input_learns: input.track_op() };
        apply(kernel, [Some(input), Some(weight), bias], (steps, channels, BATCH))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Shorten,
    Lengthen,
}

/// A convolution takes the long side to the short one, and its transpose goes back. Each is (steps, channels).
struct Fitted {
    settings: Convolution,
    direction: Direction,
    taps: usize,
    long: (usize, usize),
    short: (usize, usize),
    input_learns: bool,
}

impl Fitted {
    /// For each step of the short side: the rows of the weight that meet no padding, and the values that they meet.
    fn reaches(&self) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        let (Convolution { stride, padding, .. }, (steps, channels)) = (self.settings, self.long);
        (0..self.short.0).map(move |step| {
            let taps = padding.saturating_sub(step * stride)..self.taps.min(steps + padding - step * stride);
            let value = |tap: usize| (step * stride + tap - padding) * channels * BATCH;
            (taps.start * channels..taps.end * channels, value(taps.start)..value(taps.end))
        })
    }

    fn rows<'a>(&self, weight: &'a [f32], rows: Range<usize>) -> Matrix<'a> {
        Matrix::new(&weight[rows.start * self.short.1..rows.end * self.short.1], self.short.1)
    }

    fn shorten(&self, long: &[f32], weight: &[f32]) -> Vec<f32> {
        let (set, mut short) = (Instructions::best(), vec![0.0; self.short.0 * self.short.1 * BATCH]);
        for ((rows, values), out) in self.reaches().zip(short.chunks_exact_mut(self.short.1 * BATCH)) {
            multiply(set, self.rows(weight, rows).transposed(), Matrix::new(&long[values], BATCH), out, Write::Replace);
        }
        short
    }

    fn lengthen(&self, short: &[f32], weight: &[f32]) -> Vec<f32> {
        let (set, mut long) = (Instructions::best(), vec![0.0; self.long.0 * self.long.1 * BATCH]);
        for ((rows, values), step) in self.reaches().zip(short.chunks_exact(self.short.1 * BATCH)) {
            multiply(set, self.rows(weight, rows), Matrix::new(step, BATCH), &mut long[values], Write::Add);
        }
        long
    }

    fn weight_gradient(&self, long: &[f32], short: &[f32]) -> Vec<f32> {
        // The product is slow on columns that fill only part of a register.
        let (set, channels, width) = (Instructions::best(), self.short.1, self.short.1.next_multiple_of(8));
        let mut sums = Buffer::zeroed(self.taps * self.long.1 * width);
        let [mut padded, mut turned] = [width * BATCH; 2].map(Buffer::zeroed);
        for ((rows, values), step) in self.reaches().zip(short.chunks_exact(channels * BATCH)) {
            padded[..step.len()].copy_from_slice(step);
            transpose(set, &padded, BATCH, &mut turned);
            let out = &mut sums[rows.start * width..rows.end * width];
            multiply(set, Matrix::new(&long[values], BATCH), Matrix::new(&turned, width), out, Write::Add);
        }
        sums.chunks_exact(width).map(|row| &row[..channels]).collect::<Vec<_>>().concat()
    }
}

impl Kernel for Fitted {
    fn forward(&self, [input, weight, bias]: [&[f32]; 3]) -> Vec<f32> {
        let mut out = match self.direction {
            Direction::Shorten => self.shorten(input, weight),
            Direction::Lengthen => self.lengthen(input, weight),
        };
        let floor = self.settings.activation.floor();
        if !bias.is_empty() || floor == 0.0 {
            vectorised!({
                for (values, &bias) in lanes_mut(&mut out).iter_mut().zip(or_zero(bias).iter().cycle()) {
                    *values = each!(lane => at_least(values[lane] + bias, floor));
                }
            });
        }
        out
    }

    fn backward(&self, [input, weight, bias]: [&[f32]; 3], output: &[f32], incoming: &[f32]) -> [Vec<f32>; 3] {
        let passed = (self.settings.activation == Activation::Rectified).then(|| where_positive(output, incoming));
        let incoming = passed.as_deref().unwrap_or(incoming);
        let mut sums = vec![[0.0; BATCH]; bias.len()];
        if !bias.is_empty() {
            vectorised!({
                for step in lanes(incoming).chunks_exact(bias.len()) {
                    for (sum, values) in sums.iter_mut().zip(step) {
                        *sum = each!(lane => sum[lane] + values[lane]);
                    }
                }
            });
        }
        let (weight_gradient, input_gradient) = match self.direction {
            Direction::Shorten => {
                (self.weight_gradient(input, incoming), self.input_learns.then(|| self.lengthen(incoming, weight)))
            }
            Direction::Lengthen => {
                (self.weight_gradient(incoming, input), self.input_learns.then(|| self.shorten(incoming, weight)))
            }
        };
        [input_gradient.unwrap_or_default(), weight_gradient, totals(&sums)]
    }
}

impl Activation {
    pub(super) fn floor(self) -> f32 {
        if self == Self::Rectified { 0.0 } else { f32::NEG_INFINITY }
    }
}

/// Unlike `max`, it passes NaN on, so that a run that diverges is noticed.
#[inline(always)]
pub(super) fn at_least(value: f32, floor: f32) -> f32 {
    if value < floor { floor } else { value }
}

fn or_zero(bias: &[f32]) -> &[f32] {
    if bias.is_empty() { &[0.0] } else { bias }
}

fn where_positive(output: &[f32], incoming: &[f32]) -> Vec<f32> {
    let mut passed = Vec::with_capacity(incoming.len() / BATCH);
    vectorised!({
        for (output, &incoming) in lanes(output).iter().zip(lanes(incoming)) {
            passed.push(each!(lane => if output[lane] > 0.0 { incoming[lane] } else { 0.0 }));
        }
    });
    passed.into_flattened()
}
