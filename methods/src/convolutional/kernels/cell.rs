//! The element-wise part of an LSTM step. `gates` is `[1, 4 * width, row]`: input, forget, candidate and output.

use candle_core::{Result, Tensor};

use super::{BATCH, Kernel, apply, check_shape, sigmoid, sizes, vectorised};

pub fn next_cell(gates: &Tensor, cell: &Tensor) -> Result<Tensor> {
    step(Cell, gates, cell)
}

/// `cell` is what [`next_cell`] gave.
pub fn next_hidden(gates: &Tensor, cell: &Tensor) -> Result<Tensor> {
    step(Hidden, gates, cell)
}

fn step(kernel: impl Kernel, gates: &Tensor, cell: &Tensor) -> Result<Tensor> {
    let (steps, width) = sizes(cell)?;
    check_shape(gates, &[1, 4 * steps * width, BATCH])?;
    apply(kernel, [Some(gates), Some(cell), None], cell.shape())
}

struct Cell;

impl Kernel for Cell {
    fn forward(&self, [gates, cell, _]: [&[f32]; 3]) -> Vec<f32> {
        let [input, forget, candidate] = Self::opened(gates);
        (0..cell.len()).map(|at| forget[at] * cell[at] + input[at] * candidate[at]).collect()
    }

    fn backward(&self, [gates, cell, _]: [&[f32]; 3], _: &[f32], incoming: &[f32]) -> [Vec<f32>; 3] {
        let ([input, forget, candidate], units) = (Self::opened(gates), || 0..cell.len());
        let mut to_gates = Vec::with_capacity(gates.len());
        to_gates.extend(units().map(|at| incoming[at] * candidate[at] * input[at] * (1.0 - input[at])));
        to_gates.extend(units().map(|at| incoming[at] * cell[at] * forget[at] * (1.0 - forget[at])));
        to_gates.extend(units().map(|at| incoming[at] * input[at] * (1.0 - candidate[at] * candidate[at])));
        to_gates.resize(gates.len(), 0.0);
        [to_gates, units().map(|at| incoming[at] * forget[at]).collect(), Vec::new()]
    }
}

impl Cell {
    fn opened(gates: &[f32]) -> [Vec<f32>; 3] {
        [squashed(gate(gates, 0), SIGMOID), squashed(gate(gates, 1), SIGMOID), squashed(gate(gates, 2), TANH)]
    }
}

struct Hidden;

impl Kernel for Hidden {
    fn forward(&self, [gates, cell, _]: [&[f32]; 3]) -> Vec<f32> {
        squashed(gate(gates, 3), SIGMOID).iter().zip(squashed(cell, TANH)).map(|(gate, cell)| gate * cell).collect()
    }

    fn backward(&self, [gates, cell, _]: [&[f32]; 3], _: &[f32], incoming: &[f32]) -> [Vec<f32>; 3] {
        let (output, cell) = (squashed(gate(gates, 3), SIGMOID), squashed(cell, TANH));
        let units = || incoming.iter().zip(&output).zip(&cell);
        let mut to_gates = vec![0.0; 3 * cell.len()];
        to_gates.extend(units().map(|((incoming, gate), cell)| incoming * cell * gate * (1.0 - gate)));
        [to_gates, units().map(|((incoming, gate), cell)| incoming * gate * (1.0 - cell * cell)).collect(), Vec::new()]
    }
}

fn gate(gates: &[f32], index: usize) -> &[f32] {
    &gates[index * gates.len() / 4..][..gates.len() / 4]
}

/// A sigmoid that rises by `height` to 1, and is as many times steeper.
fn squashed(values: &[f32], height: f32) -> Vec<f32> {
    let mut out = values.to_vec();
    vectorised!({
        for value in &mut out {
            *value = height * sigmoid(height * *value) + (1.0 - height);
        }
    });
    out
}

const SIGMOID: f32 = 1.0;
const TANH: f32 = 2.0;
