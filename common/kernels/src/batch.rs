//! What a training step takes and reports.

use crate::layout::{TOKENS, WIDTHS};

/// The step minimises `margin + guidance.distillation * distillation + guidance.contrastive * contrastive`.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    /// `[row, input]` standardised descriptors. Multiples of 16 rows waste no arithmetic.
    pub rows: &'a [f32],
    /// `[row, class]`, one-hot or soft.
    pub targets: &'a [f32],
    /// `[row]`. The margin loss is the mean over all rows of weight times loss.
    pub weights: &'a [f32],
    pub guidance: Option<Guidance<'a>>,
}

/// Pulls the first rows of a batch towards what a teacher made of them.
#[derive(Clone, Copy)]
pub struct Guidance<'a> {
    pub teacher: &'a Features,
    /// Weight of the squared distance between unit-length features, averaged over rows and blocks.
    pub distillation: f32,
    /// Weight of the cross-entropy of picking each row's own teacher capsules by cosine.
    pub contrastive: f32,
}

/// The three losses before a step, without the weights of [`Guidance`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Losses {
    pub margin: f32,
    pub distillation: f32,
    pub contrastive: f32,
}

impl std::ops::Add for Losses {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            margin: self.margin + other.margin,
            distillation: self.distillation + other.distillation,
            contrastive: self.contrastive + other.contrastive,
        }
    }
}

/// What the network makes of some rows.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Features {
    /// `[row, class]`
    pub lengths: Vec<f32>,
    /// Each block's output, `[row, feature, token]`.
    pub blocks: [Vec<f32>; 4],
    /// `[row, class, 16]`
    pub capsules: Vec<f32>,
}

impl Features {
    pub fn rows(&self) -> usize {
        self.blocks[0].len() / (TOKENS * WIDTHS[0])
    }
}
