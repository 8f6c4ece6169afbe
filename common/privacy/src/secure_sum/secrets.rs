//! The primitives under the stages: key agreement, sealing, commitments and Shamir's sharing.

use chacha20poly1305::aead::Aead;
use chacha20poly1305::{ChaCha20Poly1305, KeyInit};
use hkdf::Hkdf;
use rand::CryptoRng;
use sha2::Sha256;
use vsss_rs::Gf256;
use x25519_dalek::{PublicKey, StaticSecret};
use zeroize::Zeroizing;

use super::{Context, Member, Peer, SumError};

pub(super) type Secret = Zeroizing<[u8; 32]>;
/// A point's number, then one byte of its value for each byte of the secret.
pub(super) type Share = [u8; SHARE_BYTES];

pub(super) fn draw(rng: &mut impl CryptoRng) -> Secret {
    let mut secret = Secret::default();
    rng.fill_bytes(&mut *secret);
    secret
}

pub(super) fn public_key(secret: &Secret) -> [u8; 32] {
    PublicKey::from(&StaticSecret::from(**secret)).to_bytes()
}

pub(super) fn commitment(context: Context, seed: &Secret) -> [u8; 32] {
    context.digest("seed commitment", &[&**seed])
}

pub(super) fn self_mask_key(context: Context, seed: &Secret) -> Secret {
    derive(context, &**seed, b"self mask")
}

pub(super) fn pairwise_mask_key(context: Context, own: &Secret, peer: &Peer) -> Result<Secret, SumError> {
    agree(context, own, peer.member, peer.keys.mask, b"pairwise mask")
}

/// Carries one message each way between two neighbours, through the coordinator.
pub(super) struct Channel(Secret);

impl Channel {
    /// The two ends have the same key only if they have the same `terms`.
    pub(super) fn new(context: Context, own: &Secret, peer: &Peer, terms: &[u8; 32]) -> Result<Self, SumError> {
        agree(context, own, peer.member, peer.keys.channel, &[b"channel", &terms[..]].concat()).map(Self)
    }

    pub(super) fn seal(&self, route: Route, shares: &HeldShares) -> Vec<u8> {
        let plaintext = Zeroizing::new([*shares.seed, *shares.mask_key]);
        self.cipher().encrypt(&route.nonce().into(), plaintext.as_flattened()).expect("the message is short")
    }

    pub(super) fn open(&self, route: Route, ciphertext: &[u8]) -> Result<HeldShares, SumError> {
        let plaintext = self.cipher().decrypt(&route.nonce().into(), ciphertext).map(Zeroizing::new);
        match plaintext.as_ref().map(|plaintext| plaintext.as_chunks()) {
            Ok(([seed, mask_key], [])) => Ok(HeldShares { seed: (*seed).into(), mask_key: (*mask_key).into() }),
            _ => Err(SumError::AlteredShares(route.sender)),
        }
    }

    fn cipher(&self) -> ChaCha20Poly1305 {
        ChaCha20Poly1305::new((&*self.0).into())
    }
}

#[derive(Clone, Copy)]
pub(super) struct Route {
    pub(super) sender: Member,
    pub(super) recipient: Member,
}

impl Route {
    /// Differs between the two directions.
    fn nonce(self) -> [u8; 12] {
        let parts = [self.sender, self.recipient, 0].map(u32::to_le_bytes);
        parts.as_flattened().try_into().expect("three times four bytes")
    }
}

/// One holder's shares of one site's two secrets.
pub(super) struct HeldShares {
    pub(super) seed: Zeroizing<Share>,
    pub(super) mask_key: Zeroizing<Share>,
}

pub(super) fn split(
    secret: &Secret,
    threshold: usize,
    holders: usize,
    rng: &mut impl CryptoRng,
) -> Vec<Zeroizing<Share>> {
    let shares = Gf256::split_bytes(threshold, holders, secret.as_slice(), rng).expect("a quorum has 2 to 255 holders");
    let fixed =
        |share: &Vec<u8>| Share::try_from(share.as_slice()).expect("a share is one byte longer than its secret");
    Zeroizing::new(shares).iter().map(|share| fixed(share).into()).collect()
}

/// Wrong shares give a wrong secret without a sign of it: the caller checks the result against what its owner signed.
pub(super) fn combine(shares: &[Share]) -> Option<Secret> {
    if shares.iter().any(|share| share[0] == 0) || !super::all_distinct(shares.iter().map(|share| share[0])) {
        return None;
    }
    let secret = Gf256::combine_bytes_iter(shares.iter().map(|share| share.to_vec())).ok()?;
    <[u8; 32]>::try_from(secret).ok().map(Secret::new)
}

fn agree(context: Context, own: &Secret, peer: Member, public: [u8; 32], purpose: &[u8]) -> Result<Secret, SumError> {
    let shared = StaticSecret::from(**own).diffie_hellman(&public.into());
    if shared.was_contributory() {
        Ok(derive(context, shared.as_bytes(), purpose))
    } else {
        Err(SumError::WeakKey(peer))
    }
}

fn derive(context: Context, material: &[u8], purpose: &[u8]) -> Secret {
    let mut key = Secret::default();
    Hkdf::<Sha256>::new(Some(&context.0), material).expand(purpose, &mut *key).expect("HKDF gives 32 bytes");
    key
}

const SHARE_BYTES: usize = 33;
/// Two shares and an authentication tag.
pub(super) const SEALED_BYTES: usize = 2 * SHARE_BYTES + 16;
