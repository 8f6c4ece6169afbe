//! Matrix products on the calling thread, with the same bits whatever the thread count.

/// A view of row-major values.
#[derive(Clone, Copy)]
pub struct Matrix<'a> {
    values: &'a [f32],
    rows: usize,
    columns: usize,
    strides: (usize, usize),
}

impl<'a> Matrix<'a> {
    pub fn new(values: &'a [f32], columns: usize) -> Self {
        Self { values, rows: values.len() / columns.max(1), columns, strides: (columns, 1) }
    }

    pub fn transposed(self) -> Self {
        Self { rows: self.columns, columns: self.rows, strides: (self.strides.1, self.strides.0), ..self }
    }
}

/// `left * right`, row-major.
pub fn product(left: Matrix, right: Matrix) -> Vec<f32> {
    let mut out = vec![0.0; left.rows * right.columns];
    add_product(left, right, &mut out);
    out
}

/// `out += left * right`
pub fn add_product(left: Matrix, right: Matrix, out: &mut [f32]) {
    for (row, out) in out.chunks_exact_mut(right.columns).enumerate() {
        for inner in 0..left.columns {
            let factor = left.values[row * left.strides.0 + inner * left.strides.1];
            for (column, out) in out.iter_mut().enumerate() {
                *out += factor * right.values[inner * right.strides.0 + column * right.strides.1];
            }
        }
    }
}
