//! The two losses between a window's views. Both views take the gradient, as in the paper's equations.

use serde::{Deserialize, Serialize};

/// A weighted loss, and its gradient along the weak and the timecut `[row, unit]`.
pub(super) struct Loss {
    pub value: f32,
    pub gradients: [Vec<f32>; 2],
}

/// The distillation losses of Table III.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Distance {
    L1,
    L2,
    /// Between softmaxes over a block's features.
    Kl,
    CrossEntropy,
    /// Printed as "huge loss".
    Huber,
}

/// Equation 8 for one block, summed over rows of `width` features. Each row is scaled to a mean square of one.
pub(super) fn distillation(
    distance: Distance,
    views: [&[f32]; 2],
    width: usize,
    temperature: f32,
    weight: f32,
) -> Loss {
    let mut loss = Loss { value: 0.0, gradients: [Vec::new(), Vec::new()] };
    for (weak, timecut) in views[0].chunks_exact(width).zip(views[1].chunks_exact(width)) {
        let rows = [weak, timecut].map(|row| Normalised::new(row, (width as f32).sqrt() / temperature));
        let (value, slopes) = distance.between(&rows[0].values, &rows[1].values);
        loss.value += weight * value;
        for ((row, slopes), gradient) in rows.iter().zip(slopes).zip(&mut loss.gradients) {
            gradient.extend(row.backward(&slopes, weight));
        }
    }
    loss
}

/// Equation 9, as a mean over rows. As printed there, a row's own pair is not in the denominator.
pub(super) fn contrastive(views: [&[f32]; 2], width: usize, temperature: f32, weight: f32) -> Loss {
    let rows = views.map(|view| Vec::from_iter(view.chunks_exact(width).map(|row| Normalised::new(row, 1.0))));
    let ([weak, timecut], count) = (&rows, rows[0].len());
    let (mut value, mut slopes) = (0.0, [(); 2].map(|()| vec![vec![0.0; width]; count]));
    for (own, anchor) in weak.iter().enumerate() {
        let mut scores: Vec<f32> =
            timecut.iter().map(|other| dot(&anchor.values, &other.values) / temperature).collect();
        let own_score = std::mem::replace(&mut scores[own], f32::NEG_INFINITY);
        let log_total = log_sum_exp(&scores);
        value += log_total - own_score;
        for (other, score) in scores.into_iter().enumerate() {
            let slope = if other == own { -1.0 } else { (score - log_total).exp() } / temperature;
            add_scaled(&mut slopes[0][own], &timecut[other].values, slope);
            add_scaled(&mut slopes[1][other], &anchor.values, slope);
        }
    }
    let weight = weight / count as f32;
    let gradient = |view: usize| {
        rows[view].iter().zip(&slopes[view]).flat_map(|(row, slopes)| row.backward(slopes, weight)).collect()
    };
    Loss { value: weight * value, gradients: [0, 1].map(gradient) }
}

impl Distance {
    /// The distance, and its slopes along both rows.
    fn between(self, weak: &[f32], timecut: &[f32]) -> (f32, [Vec<f32>; 2]) {
        match self {
            Self::L1 => mean_of(weak, timecut, |gap| (gap.abs(), gap.signum())),
            Self::L2 => mean_of(weak, timecut, |gap| (gap * gap, 2.0 * gap)),
            Self::Huber => mean_of(weak, timecut, |gap| {
                let slope = gap.clamp(-1.0, 1.0);
                (slope * (gap - 0.5 * slope), slope)
            }),
            Self::Kl => expectation_of(weak, timecut, |weak, timecut| weak - timecut),
            Self::CrossEntropy => expectation_of(weak, timecut, |_, timecut| -timecut),
        }
    }
}

/// `term` gives a value and a slope for each difference.
fn mean_of(weak: &[f32], timecut: &[f32], term: impl Fn(f32) -> (f32, f32)) -> (f32, [Vec<f32>; 2]) {
    let (share, terms) =
        ((weak.len() as f32).recip(), || weak.iter().zip(timecut).map(|(one, other)| term(one - other)));
    let slopes = [share, -share].map(|share| terms().map(|(_, slope)| share * slope).collect());
    (share * terms().map(|(value, _)| value).sum::<f32>(), slopes)
}

/// The mean under the weak row's softmax of `term`, which takes both rows' log-probabilities.
fn expectation_of(weak: &[f32], timecut: &[f32], term: fn(f32, f32) -> f32) -> (f32, [Vec<f32>; 2]) {
    let totals = [weak, timecut].map(log_sum_exp);
    let logs = || weak.iter().zip(timecut).map(|(weak, timecut)| (weak - totals[0], timecut - totals[1]));
    let value: f32 = logs().map(|(weak, timecut)| weak.exp() * term(weak, timecut)).sum();
    let slopes = logs().map(|(weak, timecut)| (weak.exp() * (term(weak, timecut) - value), timecut.exp() - weak.exp()));
    let slopes: (Vec<f32>, Vec<f32>) = slopes.unzip();
    (value, slopes.into())
}

/// A row scaled to a given length.
struct Normalised {
    values: Vec<f32>,
    length: f32,
    factor: f32,
}

impl Normalised {
    fn new(row: &[f32], length: f32) -> Self {
        let factor = length / (dot(row, row) + 1e-12).sqrt();
        Self { values: row.iter().map(|value| value * factor).collect(), length, factor }
    }

    /// From slopes along the scaled row to the gradient along the row, times `weight`.
    fn backward(&self, slopes: &[f32], weight: f32) -> impl Iterator<Item = f32> {
        let (radial, factor) = (dot(slopes, &self.values) / (self.length * self.length), weight * self.factor);
        slopes.iter().zip(&self.values).map(move |(slope, value)| factor * (slope - radial * value))
    }
}

/// In eight running sums, which vectorise. Every width here is a multiple of eight.
fn dot(left: &[f32], right: &[f32]) -> f32 {
    let mut sums = [0.0; 8];
    for (left, right) in left.as_chunks::<8>().0.iter().zip(right.as_chunks::<8>().0) {
        sums = std::array::from_fn(|lane| sums[lane] + left[lane] * right[lane]);
    }
    sums.iter().sum()
}

fn add_scaled(total: &mut [f32], values: &[f32], scale: f32) {
    total.iter_mut().zip(values).for_each(|(total, value)| *total += scale * value);
}

fn log_sum_exp(values: &[f32]) -> f32 {
    let most = values.iter().copied().fold(f32::MIN, f32::max);
    most + values.iter().map(|value| (value - most).exp()).sum::<f32>().ln()
}
