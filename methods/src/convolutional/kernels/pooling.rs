//! Pooling over time, and the way back.

use candle_core::{Result, Tensor, bail};

use super::{BATCH, Kernel, apply, check_shape, each, lanes, sizes, vectorised};

/// The largest of each `size` steps. The last group may be short.
pub fn max_pool(input: &Tensor, size: usize) -> Result<Tensor> {
    let pool = Pool::new(input, size)?;
    apply(pool, [Some(input), None, None], (input.dim(0)?.div_ceil(size), pool.channels, BATCH))
}

/// Puts each value where [`max_pool`] found the largest of `pooled`, and zeros elsewhere.
pub fn unpool(input: &Tensor, pooled: &Tensor, size: usize) -> Result<Tensor> {
    let pool = Pool::new(pooled, size)?;
    check_shape(input, &[pooled.dim(0)?.div_ceil(size), pool.channels, BATCH])?;
    apply(Unpool(pool), [Some(input), Some(&pooled.detach()), None], pooled.shape())
}

pub fn mean_over_time(input: &Tensor) -> Result<Tensor> {
    let (steps, channels) = sizes(input)?;
    apply(Mean { steps }, [Some(input), None, None], (1, channels, BATCH))
}

#[derive(Clone, Copy)]
struct Pool {
    size: usize,
    channels: usize,
}

impl Pool {
    fn new(input: &Tensor, size: usize) -> Result<Self> {
        if size == 0 {
            bail!("a pool takes at least one step");
        }
        Ok(Self { size, channels: sizes(input)?.1 })
    }

    /// From each group of `values`, the one at the place where `guide` is first at its largest.
    fn gather(self, guide: &[f32], values: &[f32]) -> Vec<f32> {
        let (group, mut out) =
            (self.size * self.channels, Vec::with_capacity(guide.len() / BATCH / self.size + self.channels));
        vectorised!({
            for (guide, values) in lanes(guide).chunks(group).zip(lanes(values).chunks(group)) {
                for channel in 0..self.channels {
                    let (mut best, mut chosen, mut at) = (guide[channel], values[channel], channel + self.channels);
                    while at < guide.len() {
                        let (guide, values) = (guide[at], values[at]);
                        chosen = each!(lane => select(guide[lane] > best[lane], values[lane], chosen[lane]));
                        best = each!(lane => select(guide[lane] > best[lane], guide[lane], best[lane]));
                        at += self.channels;
                    }
                    out.push(chosen);
                }
            }
        });
        out.into_flattened()
    }

    /// The transpose of [`Self::gather`].
    fn scatter(self, guide: &[f32], values: &[f32]) -> Vec<f32> {
        let mut out = Vec::with_capacity(guide.len() / BATCH);
        let mut places = vec![[0.0; BATCH]; self.channels];
        vectorised!({
            for (guide, values) in
                lanes(guide).chunks(self.size * self.channels).zip(lanes(values).chunks(self.channels))
            {
                let steps = guide.len() / self.channels;
                for (channel, out) in places.iter_mut().enumerate() {
                    let (mut best, mut place) = (guide[channel], [0.0; BATCH]);
                    for step in 1..steps {
                        let guide = guide[step * self.channels + channel];
                        place = each!(lane => select(guide[lane] > best[lane], step as f32, place[lane]));
                        best = each!(lane => select(guide[lane] > best[lane], guide[lane], best[lane]));
                    }
                    *out = place;
                }
                for step in 0..steps {
                    for (place, values) in places.iter().zip(values) {
                        out.push(each!(lane => select(place[lane] == step as f32, values[lane], 0.0)));
                    }
                }
            }
        });
        out.into_flattened()
    }
}

/// Both values are read before the choice, so the compiler needs no branch.
#[inline(always)]
fn select(condition: bool, yes: f32, no: f32) -> f32 {
    if condition { yes } else { no }
}

impl Kernel for Pool {
    fn forward(&self, [input, ..]: [&[f32]; 3]) -> Vec<f32> {
        self.gather(input, input)
    }

    fn backward(&self, [input, ..]: [&[f32]; 3], _: &[f32], incoming: &[f32]) -> [Vec<f32>; 3] {
        [self.scatter(input, incoming), Vec::new(), Vec::new()]
    }
}

struct Unpool(Pool);

impl Kernel for Unpool {
    fn forward(&self, [input, pooled, _]: [&[f32]; 3]) -> Vec<f32> {
        self.0.scatter(pooled, input)
    }

    fn backward(&self, [_, pooled, _]: [&[f32]; 3], _: &[f32], incoming: &[f32]) -> [Vec<f32>; 3] {
        [self.0.gather(pooled, incoming), Vec::new(), Vec::new()]
    }
}

struct Mean {
    steps: usize,
}

impl Kernel for Mean {
    fn forward(&self, [input, ..]: [&[f32]; 3]) -> Vec<f32> {
        let (mut means, share) = (vec![0.0; input.len() / self.steps], (self.steps as f32).recip());
        vectorised!({
            for step in input.chunks_exact(means.len()) {
                for (mean, value) in means.iter_mut().zip(step) {
                    *mean += value * share;
                }
            }
        });
        means
    }

    fn backward(&self, _: [&[f32]; 3], _: &[f32], incoming: &[f32]) -> [Vec<f32>; 3] {
        let step: Vec<f32> = incoming.iter().map(|value| value / self.steps as f32).collect();
        [step.repeat(self.steps), Vec::new(), Vec::new()]
    }
}
