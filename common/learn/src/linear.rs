//! Matrix products on the calling thread, with the kernel of the network's own layers.

pub use capmatch_kernels::product::Matrix;
use capmatch_kernels::product::multiply;
use capmatch_kernels::{Instructions, Write};

/// `left * right`, row-major. Panics unless the inner sizes agree.
pub fn product(left: Matrix, right: Matrix) -> Vec<f32> {
    let mut out = vec![0.0; left.rows() * right.columns()];
    multiply(Instructions::best(), left, right, &mut out, Write::Replace);
    out
}

/// `out += left * right`. Panics unless the sizes agree.
pub fn add_product(left: Matrix, right: Matrix, out: &mut [f32]) {
    multiply(Instructions::best(), left, right, out, Write::Add);
}
