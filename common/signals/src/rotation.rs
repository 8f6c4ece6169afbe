//! Rotations of a sensor's three axes.

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

#[derive(Clone, Copy)]
pub(crate) struct Rotation([[f32; 3]; 3]);

impl Rotation {
    /// About the direction of `vector`, by its length in radians (Rodrigues' formula).
    pub fn about(vector: [f32; 3]) -> Self {
        let angle = vector.iter().map(|part| part * part).sum::<f32>().sqrt().max(1e-12);
        let [x, y, z] = vector.map(|part| part / angle);
        let (sin, cos) = angle.sin_cos();
        let rest = 1.0 - cos;
        Self([
            [cos + x * x * rest, x * y * rest - z * sin, x * z * rest + y * sin],
            [x * y * rest + z * sin, cos + y * y * rest, y * z * rest - x * sin],
            [x * z * rest - y * sin, y * z * rest + x * sin, cos + z * z * rest],
        ])
    }

    /// With a normal angle of deviation `radians` about each axis.
    pub fn random(radians: f32, rng: &mut impl Rng) -> Self {
        Self::about(std::array::from_fn(|_| radians * rng.sample::<f32, _>(StandardNormal)))
    }

    #[inline(always)]
    pub fn turn(&self, [x, y, z]: [f32; 3]) -> [f32; 3] {
        let [a, b, c] = self.0;
        [a[0] * x + a[1] * y + a[2] * z, b[0] * x + b[1] * y + b[2] * z, c[0] * x + c[1] * y + c[2] * z]
    }
}
