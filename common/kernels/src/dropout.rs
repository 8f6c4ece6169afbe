//! Dropout masks as a hash of their position, so that any thread or device can work out any part of one.

/// The masks of one training step.
#[derive(Clone, Copy, Debug)]
pub struct Dropout {
    pub seed: u64,
}

impl Dropout {
    /// Over the descriptors.
    pub fn input(self) -> Mask {
        self.mask(0, 0.2)
    }

    /// Over a block's activations, whose units are `feature * TOKENS + token`.
    pub fn block(self, index: usize) -> Mask {
        self.mask(1 + index as u32, 0.1)
    }

    /// Drops the share `rate`. Each layer has masks of its own.
    pub fn mask(self, layer: u32, rate: f32) -> Mask {
        let key = mix(self.seed as u32 ^ mix(((self.seed >> 32) as u32).wrapping_add(layer)));
        Mask { key, threshold: (rate * 2f32.powi(32)) as u32, scale: 1.0 / (1.0 - rate) }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Mask {
    key: u32,
    threshold: u32,
    scale: f32,
}

impl Mask {
    /// What a unit of a row of the batch is multiplied by: zero, or the scale that keeps the mean.
    #[inline(always)]
    pub fn factor(self, unit: usize, row: usize) -> f32 {
        let position = ((unit as u32) << 16).wrapping_add(row as u32);
        if mix(position.wrapping_add(self.key)) >= self.threshold { self.scale } else { 0.0 }
    }
}

/// MurmurHash3's finaliser.
#[inline(always)]
fn mix(mut bits: u32) -> u32 {
    bits = (bits ^ (bits >> 16)).wrapping_mul(0x85eb_ca6b);
    bits = (bits ^ (bits >> 13)).wrapping_mul(0xc2b2_ae35);
    bits ^ (bits >> 16)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn masks_drop_their_share_independently_and_keep_the_mean() {
        let factors = |mask: Mask| (0..64_000).map(|at| mask.factor(at / 64, at % 64)).collect::<Vec<_>>();
        let first = factors(Dropout { seed: 1 }.block(0));
        assert!((first.iter().sum::<f32>() / 64_000.0 - 1.0).abs() < 0.01);
        let others =
            [factors(Dropout { seed: 2 }.block(0)), factors(Dropout { seed: 1 }.block(1)), first[1..].to_vec()];
        for other in others {
            let both_dropped = first.iter().zip(&other).filter(|(a, b)| **a + **b == 0.0).count();
            assert!((540..740).contains(&both_dropped), "{both_dropped} where 640 are expected");
        }
    }
}
