//! CapMatch's losses. Its consistency loss is the margin loss of a strong view against a pseudo-label.

use candle_core::{Result, Tensor};
use candle_nn::ops::log_softmax;

use super::layers::length;
use super::{Outputs, matrix};
use crate::{Batch, Losses};

/// The scalar that a step minimises, and its parts.
pub fn objective(outputs: &Outputs, batch: &Batch) -> Result<(Tensor, Losses)> {
    let (rows, like) = (batch.weights.len(), &outputs.lengths);
    let value = |loss: &Tensor| super::join([loss]).map(|values| values[0]);
    let mut total = margin(like, &matrix(batch.targets, rows, like)?, &matrix(batch.weights, rows, like)?)?;
    let mut losses = Losses { margin: value(&total)?, ..Losses::default() };
    if let Some(guidance) = batch.guidance {
        let (teacher, guided) = (guidance.teacher, guidance.teacher.rows());
        let distances =
            outputs.blocks.iter().zip(&teacher.blocks).map(|(student, teacher)| {
                distillation(&student.narrow(0, 0, guided)?, &matrix(teacher, guided, like)?)
            });
        let distance = Tensor::stack(&distances.collect::<Result<Vec<_>>>()?, 0)?.mean_all()?;
        let contrast = contrastive(&outputs.capsules.narrow(0, 0, guided)?, &matrix(&teacher.capsules, guided, like)?)?;
        (losses.distillation, losses.contrastive) = (value(&distance)?, value(&contrast)?);
        total = ((total + distance * f64::from(guidance.distillation))? + contrast * f64::from(guidance.contrastive))?;
    }
    Ok((total, losses))
}

/// Sabour et al. 2017, equation 4. `lengths` and `targets` are `[row, class]`, and `weights` is `[row, 1]`.
pub fn margin(lengths: &Tensor, targets: &Tensor, weights: &Tensor) -> Result<Tensor> {
    let too_short = ((0.9 - lengths)?.relu()?.sqr()? * targets)?;
    let too_long = ((lengths - 0.1)?.relu()?.sqr()? * targets.affine(-0.5, 0.5)?)?;
    ((too_short + too_long)?.sum_keepdim(1)? * weights)?.mean_all()
}

/// The mean squared distance between rows scaled to unit length.
pub fn distillation(student: &Tensor, teacher: &Tensor) -> Result<Tensor> {
    (unit(student)? - unit(teacher)?)?.sqr()?.sum(1)?.mean_all()
}

/// The cross-entropy of picking each student row's own teacher row by cosine.
pub fn contrastive(student: &Tensor, teacher: &Tensor) -> Result<Tensor> {
    let cosines = unit(student)?.matmul(&unit(teacher)?.t()?)?;
    let own = Tensor::eye(cosines.dim(0)?, cosines.dtype(), cosines.device())?;
    (log_softmax(&cosines, 1)? * own)?.sum(1)?.mean_all()?.neg()
}

fn unit(rows: &Tensor) -> Result<Tensor> {
    rows.broadcast_div(&length(rows)?.unsqueeze(1)?)
}
