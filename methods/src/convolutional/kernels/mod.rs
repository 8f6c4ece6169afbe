//! The layers of the convolutional methods, as candle custom operations on the CPU.
//!
//! Tensors are `[time, channel, row]`, with always [`BATCH`] rows. A few steps of time are then a ready matrix, so a
//! convolution copies nothing, and everything else works on whole registers. candle's own convolution has a wrong
//! weight gradient for more than one row, and its pooling scales the gradient down.

mod cell;
mod combinator;
mod convolution;
mod distance;
mod norm;
mod pooling;
#[cfg(test)]
mod tests;

use candle_core::{CpuStorage, CustomOp3, DType, Device, Layout, Result, Shape, Storage, Tensor, bail};

pub use cell::{next_cell, next_hidden};
pub use combinator::{COMBINATOR_START, combine};
pub use convolution::{Activation, Convolution};
pub use distance::mean_square_distance;
pub use norm::{Moments, NoiseSource, Norm};
pub use pooling::{max_pool, mean_over_time, unpool};

pub const BATCH: usize = 32;

/// One number for each row of a batch.
type Lanes = [f32; BATCH];

/// An operation on up to three tensors, whose shapes its maker has checked. An absent one is an empty slice.
trait Kernel: Send + Sync + 'static {
    fn forward(&self, inputs: [&[f32]; 3]) -> Vec<f32>;

    /// The gradient of each input. It may be empty for one that needs none.
    fn backward(&self, inputs: [&[f32]; 3], output: &[f32], incoming: &[f32]) -> [Vec<f32>; 3];
}

fn apply(kernel: impl Kernel, inputs: [Option<&Tensor>; 3], shape: impl Into<Shape>) -> Result<Tensor> {
    let [first, second, third] =
        inputs.map(|input| input.map_or_else(|| Tensor::zeros(0, DType::F32, &Device::Cpu), Tensor::contiguous));
    first?.apply_op3(&second?, &third?, Operation { kernel: Box::new(kernel), shape: shape.into() })
}

struct Operation {
    kernel: Box<dyn Kernel>,
    shape: Shape,
}

impl CustomOp3 for Operation {
    fn name(&self) -> &'static str {
        "capmatch-layer"
    }

    fn cpu_fwd(
        &self,
        first: &CpuStorage,
        first_layout: &Layout,
        second: &CpuStorage,
        second_layout: &Layout,
        third: &CpuStorage,
        third_layout: &Layout,
    ) -> Result<(CpuStorage, Shape)> {
        let inputs = [floats(first, first_layout)?, floats(second, second_layout)?, floats(third, third_layout)?];
        Ok((CpuStorage::F32(self.kernel.forward(inputs)), self.shape.clone()))
    }

    fn bwd(
        &self,
        first: &Tensor,
        second: &Tensor,
        third: &Tensor,
        output: &Tensor,
        incoming: &Tensor,
    ) -> Result<(Option<Tensor>, Option<Tensor>, Option<Tensor>)> {
        let [a, b, c] =
            read([first, second, third, output, &incoming.contiguous()?], |[a, b, c, output, incoming]| {
                self.kernel.backward([a, b, c], output, incoming)
            })?;
        let like = |values, input: &Tensor| {
            input.track_op().then(|| Tensor::from_vec(values, input.shape(), &Device::Cpu)).transpose()
        };
        Ok((like(a, first)?, like(b, second)?, like(c, third)?))
    }
}

/// Lends the values of contiguous tensors without copying them.
pub fn read<const N: usize, T>(tensors: [&Tensor; N], reader: impl FnOnce([&[f32]; N]) -> T) -> Result<T> {
    let guards = tensors.map(Tensor::storage_and_layout);
    let mut slices = [&[][..]; N];
    for (slice, (storage, layout)) in slices.iter_mut().zip(&guards) {
        let Storage::Cpu(storage) = &**storage else { bail!("the convolutional layers run on the CPU") };
        *slice = floats(storage, layout)?;
    }
    Ok(reader(slices))
}

fn floats<'a>(storage: &'a CpuStorage, layout: &Layout) -> Result<&'a [f32]> {
    let Some((start, end)) = layout.contiguous_offsets() else { bail!("a layer needs contiguous tensors") };
    Ok(&storage.as_slice()?[start..end])
}

/// The steps of time and the channels.
fn sizes(tensor: &Tensor) -> Result<(usize, usize)> {
    match *tensor.dims() {
        [steps, channels, BATCH] if steps > 0 && channels > 0 => Ok((steps, channels)),
        _ => bail!("a layer needs the shape [time, channel, {BATCH}], not {:?}", tensor.dims()),
    }
}

fn check_shape(tensor: &Tensor, expected: &[usize]) -> Result<()> {
    if tensor.dims() != expected {
        bail!("a layer needs the shape {expected:?}, not {:?}", tensor.dims());
    }
    Ok(())
}

#[inline(always)]
fn lanes(values: &[f32]) -> &[Lanes] {
    values.as_chunks().0
}

#[inline(always)]
fn lanes_mut(values: &mut [f32]) -> &mut [Lanes] {
    values.as_chunks_mut().0
}

fn totals(sums: &[Lanes]) -> Vec<f32> {
    sums.iter().map(|sum| sum.iter().sum()).collect()
}

/// Right to a few parts in ten million. Unlike the library's `exp`, it vectorises.
#[inline(always)]
fn sigmoid(value: f32) -> f32 {
    // Adding this rounds to an integer, which is left in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    let power = (-value * std::f32::consts::LOG2_E).clamp(-60.0, 60.0);
    let whole = power + ROUNDER;
    let rest = (power - (whole - ROUNDER)) * std::f32::consts::LN_2;
    let tail = 1.0 / 6.0 + rest * (1.0 / 24.0 + rest * (1.0 / 120.0));
    let series = 1.0 + rest * (1.0 + rest * (0.5 + rest * tail));
    1.0 / (1.0 + f32::from_bits(series.to_bits().wrapping_add(whole.to_bits() << 23)))
}

/// Any closure but an `FnOnce` would be called through a shim, which gets no vector instructions.
#[inline(always)]
fn dispatch(body: impl FnOnce()) {
    pulp::Arch::new().dispatch(body);
}

/// Compiles a body for each set of vector instructions, and runs the best. Only inlined code benefits.
macro_rules! vectorised {
    ($body:expr) => {
        $crate::convolutional::kernels::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
use vectorised;

/// The [`Lanes`] whose every `lane` is the expression.
macro_rules! each {
    ($lane:ident => $value:expr) => {{
        let mut values = [0.0f32; $crate::convolutional::kernels::BATCH];
        #[allow(clippy::needless_range_loop, reason = "the expression indexes other arrays too")]
        for $lane in 0..$crate::convolutional::kernels::BATCH {
            values[$lane] = $value;
        }
        values
    }};
}
use each;
