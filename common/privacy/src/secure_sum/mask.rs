//! Masks: the AES-256-CTR stream of a secret, added to a vector or taken from it.

use aws_lc_rs::cipher::{AES_256, EncryptingKey, EncryptionContext, UnboundCipherKey};
use aws_lc_rs::iv::FixedLength;
use zeroize::Zeroizing;

use super::Member;
use super::secrets::Secret;
use crate::ring::{Ring, Sign};

pub(super) struct Mask {
    key: Secret,
    sign: Sign,
}

impl Mask {
    pub(super) fn new(key: Secret, sign: Sign) -> Self {
        Self { key, sign }
    }

    /// What `member` applies for `peer`: the opposite of what `peer` applies for it.
    pub(super) fn pairwise(key: Secret, member: Member, peer: Member) -> Self {
        Self::new(key, if member < peer { Sign::Plus } else { Sign::Minus })
    }
}

/// All masks pass over one block of the vector while it is in the cache.
pub(super) fn apply(masks: &[Mask], ring: Ring, vector: &mut [u8]) {
    let ciphers: Vec<EncryptingKey> = masks
        .iter()
        .map(|mask| UnboundCipherKey::new(&AES_256, &*mask.key).and_then(EncryptingKey::ctr))
        .collect::<Result<_, _>>()
        .expect("AES-256 takes any 32 bytes");
    let mut stream = Zeroizing::new(vec![0; BLOCK.min(vector.len())]);
    let mut block_number = 0u128;
    for (width, range) in ring.sections() {
        for block in vector[range].chunks_mut(BLOCK) {
            // The block's number fills the counter's upper half, so no two blocks share any of the stream.
            let counter = (block_number << 64).to_be_bytes();
            block_number += 1;
            for (mask, cipher) in masks.iter().zip(&ciphers) {
                let stream = &mut stream[..block.len()];
                stream.fill(0);
                let start = EncryptionContext::Iv128(FixedLength::from(counter));
                cipher.less_safe_encrypt(stream, start).expect("counter mode takes any length");
                width.combine(mask.sign, block, stream);
            }
        }
    }
}

/// In bytes. Part of the protocol, as it places the counter.
const BLOCK: usize = 8192;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stream_is_aes_256_and_never_repeats() {
        let ring = Ring { longs: 2000, words: 4000, shorts: 8000 };
        let mut vector = ring.zero();
        apply(&[Mask::new(Secret::default(), Sign::Plus)], ring, &mut vector);
        // The zero block under the zero key.
        assert_eq!(vector[..16], 0xdc95c078a2408989ad48a21492842087u128.to_be_bytes());
        assert!(super::super::all_distinct(vector.chunks(16)));
    }
}
