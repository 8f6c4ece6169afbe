//! Batch norm, Gaussian noise, a gain and a bias, and a rectifier, in one pass. Each is optional.

use std::sync::Arc;

use candle_core::{Result, Tensor, bail};
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::convolution::at_least;
use super::{Activation, BATCH, Kernel, Lanes, apply, check_shape, each, lanes, read, sizes, totals, vectorised};

/// `activation(gain * ((input - mean) / deviation + noise) + bias)`
pub struct Norm {
    moments: Moments,
    /// Whether the moments are the input's own, so that the gradient passes through them.
    own_moments: bool,
    noise: Option<Noise>,
    activation: Activation,
}

impl Norm {
    /// By the mean and variance that each channel has in this batch.
    pub fn of_batch(input: &Tensor) -> Result<Self> {
        Ok(Self { own_moments: true, ..Self::by(Moments::of(input)?) })
    }

    pub fn by(moments: Moments) -> Self {
        Self { moments, own_moments: false, noise: None, activation: Activation::Linear }
    }

    /// Leaves the scale as it is.
    pub fn none(channels: usize) -> Self {
        Self::by(Moments { mean: vec![0.0; channels], variance: vec![1.0 - EPSILON; channels] })
    }

    pub fn with_noise(self, noise: Noise) -> Self {
        Self { noise: Some(noise), ..self }
    }

    pub fn then(self, activation: Activation) -> Self {
        Self { activation, ..self }
    }

    pub fn moments(&self) -> &Moments {
        &self.moments
    }

    /// `affine` is a gain and a bias for each channel.
    pub fn apply(self, input: &Tensor, affine: Option<(&Tensor, &Tensor)>) -> Result<Tensor> {
        let ((_, channels), (gain, bias)) = (sizes(input)?, affine.unzip());
        if [self.moments.mean.len(), self.moments.variance.len()] != [channels; 2] {
            bail!("{channels} channels cannot be normalised by {} means", self.moments.mean.len());
        }
        gain.into_iter().chain(bias).try_for_each(|tensor| check_shape(tensor, &[channels]))?;
        apply(self, [Some(input), gain, bias], input.shape())
    }

    fn channels(&self, gain: &[f32], bias: &[f32]) -> Vec<Channel> {
        let channel = |(index, (&mean, variance)): (usize, (&f32, &f32))| Channel {
            mean,
            scale: (variance + EPSILON).sqrt().recip(),
            gain: gain.get(index).copied().unwrap_or(1.0),
            bias: bias.get(index).copied().unwrap_or(0.0),
        };
        self.moments.mean.iter().zip(&self.moments.variance).enumerate().map(channel).collect()
    }

    #[inline(always)]
    fn noise(&self, index: usize) -> Lanes {
        let Some(Noise { pool, start, deviation }) = &self.noise else { return [0.0; BATCH] };
        let draws = &lanes(&pool[(start + index * BATCH) % POOL..])[0];
        each!(lane => draws[lane] * deviation)
    }
}

struct Channel {
    mean: f32,
    scale: f32,
    gain: f32,
    bias: f32,
}

impl Kernel for Norm {
    fn forward(&self, [input, gain, bias]: [&[f32]; 3]) -> Vec<f32> {
        let (channels, floor) = (self.channels(gain, bias), self.activation.floor());
        let mut out = Vec::with_capacity(input.len() / BATCH);
        vectorised!({
            for step in lanes(input).chunks_exact(channels.len()) {
                for (values, &Channel { mean, scale, gain, bias }) in step.iter().zip(&channels) {
                    let noise = self.noise(out.len());
                    out.push(
                        each!(lane => at_least(((values[lane] - mean) * scale + noise[lane]) * gain + bias, floor)),
                    );
                }
            }
        });
        out.into_flattened()
    }

    fn backward(&self, [input, gain, bias]: [&[f32]; 3], output: &[f32], incoming: &[f32]) -> [Vec<f32>; 3] {
        let (channels, floor) = (self.channels(gain, bias), self.activation.floor());
        let (input, output, incoming) = (lanes(input), lanes(output), lanes(incoming));
        let mut out: Vec<Lanes> = Vec::with_capacity(input.len());
        let [mut plain, mut along_normal, mut along_noise] = [(); 3].map(|()| vec![[0.0; BATCH]; channels.len()]);
        vectorised!({
            for _ in 0..input.len() / channels.len() {
                for (channel, &Channel { mean, scale, gain: factor, .. }) in channels.iter().enumerate() {
                    let at = out.len();
                    let (input, output, incoming) = (&input[at], &output[at], incoming[at]);
                    let passed = each!(lane => if output[lane] > floor { incoming[lane] } else { 0.0 });
                    let (plain, normal) = (&mut plain[channel], &mut along_normal[channel]);
                    *plain = each!(lane => plain[lane] + passed[lane]);
                    *normal = each!(lane => normal[lane] + passed[lane] * (input[lane] - mean) * scale);
                    if self.noise.is_some() && !gain.is_empty() {
                        let (sum, noise) = (&mut along_noise[channel], self.noise(at));
                        *sum = each!(lane => sum[lane] + passed[lane] * noise[lane]);
                    }
                    out.push(each!(lane => passed[lane] * (factor * scale)));
                }
            }
        });
        let [plain, along_normal, along_noise] = [plain, along_normal, along_noise].map(|sums| totals(&sums));
        if self.own_moments {
            // Normalising removes the parts of the gradient along the mean and along the normalised input.
            let share = channels.len() as f32 / (input.len() * BATCH) as f32;
            vectorised!({
                for (out, input) in out.chunks_exact_mut(channels.len()).zip(input.chunks_exact(channels.len())) {
                    for (channel, &Channel { mean, scale, gain, .. }) in channels.iter().enumerate() {
                        let (out, input, factor) = (&mut out[channel], &input[channel], gain * scale * share);
                        let (offset, slope) = (plain[channel] * factor, along_normal[channel] * factor * scale);
                        *out = each!(lane => out[lane] - offset - (input[lane] - mean) * slope);
                    }
                }
            });
        }
        let gain_gradient = along_normal.iter().zip(along_noise).map(|(normal, noise)| normal + noise).collect();
        [out.into_flattened(), gain_gradient, plain]
    }
}

/// Of each channel, over time and rows.
#[derive(Clone, Debug)]
pub struct Moments {
    pub mean: Vec<f32>,
    pub variance: Vec<f32>,
}

impl Moments {
    /// Those of all the batches together, if there are any.
    pub fn pooled(batches: &[Self]) -> Option<Self> {
        let channels = 0..batches.first()?.mean.len();
        let average = |term: &dyn Fn(&Self) -> f32| batches.iter().map(term).sum::<f32>() / batches.len() as f32;
        let mean: Vec<f32> = channels.clone().map(|at| average(&|batch| batch.mean[at])).collect();
        let variance = channels.map(|at| average(&|batch| batch.variance[at] + (batch.mean[at] - mean[at]).powi(2)));
        Some(Self { variance: variance.collect(), mean })
    }

    fn of(input: &Tensor) -> Result<Self> {
        let (steps, channels) = sizes(input)?;
        read([&input.contiguous()?], |[input]| {
            // Measured from a value of the channel's own, the sums of squares lose little to rounding.
            let origins: Vec<f32> = lanes(input)[..channels].iter().map(|values| values[0]).collect();
            let (mut sums, mut squares) = (vec![[0.0; BATCH]; channels], vec![[0.0; BATCH]; channels]);
            vectorised!({
                for step in lanes(input).chunks_exact(channels) {
                    for ((values, &origin), (sum, square)) in
                        step.iter().zip(&origins).zip(sums.iter_mut().zip(&mut squares))
                    {
                        let offsets = each!(lane => values[lane] - origin);
                        *sum = each!(lane => sum[lane] + offsets[lane]);
                        *square = each!(lane => square[lane] + offsets[lane] * offsets[lane]);
                    }
                }
            });
            let count = (steps * BATCH) as f32;
            let moments =
                totals(&sums).into_iter().zip(totals(&squares)).zip(origins).map(|((sum, square), origin)| {
                    (origin + sum / count, at_least(square / count - (sum / count).powi(2), 0.0))
                });
            let (mean, variance) = moments.unzip();
            Self { mean, variance }
        })
    }
}

/// Gaussian numbers drawn once and read from a random place each time, as fresh ones would cost more than the layers.
pub struct NoiseSource(Arc<[f32]>);

impl NoiseSource {
    pub fn new(rng: &mut impl Rng) -> Self {
        Self((0..POOL + BATCH).map(|_| rng.sample(StandardNormal)).collect())
    }

    pub fn draw(&self, deviation: f32, rng: &mut impl Rng) -> Noise {
        Noise { pool: self.0.clone(), start: rng.random_range(0..POOL), deviation }
    }
}

#[derive(Clone)]
pub struct Noise {
    pool: Arc<[f32]>,
    start: usize,
    deviation: f32,
}

/// A prime, so that a number comes round again in another row and channel.
const POOL: usize = 32_749;
const EPSILON: f32 = 1e-5;
