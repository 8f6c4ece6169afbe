//! What one training step takes and reports.

use capmatch_kernels::layout::{CLASS_SIZE, TOKENS, WIDTHS};

use crate::error::{check_finite, check_size};
use crate::{Architecture, Error, Features, Result};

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

impl Batch<'_> {
    /// The batch, less any guidance that covers no row.
    pub(crate) fn checked(mut self, architecture: Architecture) -> Result<Self> {
        let rows = self.weights.len();
        if rows == 0 {
            return Err(Error::EmptyBatch);
        }
        check_size("descriptors in the batch", rows * architecture.inputs, self.rows.len())?;
        check_size("targets in the batch", rows * architecture.classes, self.targets.len())?;
        check_finite("batch's descriptors", self.rows)?;
        self.guidance = self.guidance.filter(|guidance| guidance.teacher.rows() > 0);
        if let Some(Guidance { teacher, .. }) = self.guidance {
            let guided = teacher.rows().min(rows);
            for (block, width) in teacher.blocks.iter().zip(WIDTHS) {
                check_size("teacher's features", guided * TOKENS * width, block.len())?;
            }
            check_size("teacher's capsule values", guided * architecture.classes * CLASS_SIZE, teacher.capsules.len())?;
        }
        Ok(self)
    }
}
