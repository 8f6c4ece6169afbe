//! A sum of which the coordinator sees only the total: Bonawitz et al. 2017, on the sparse graph of Bell et al. 2020.
//!
//! Each site adds a self mask and, for each neighbour, a pairwise mask that the neighbour subtracts. It deals shares
//! of both secrets to its neighbours. For a site whose upload is in the sum they later give up the self mask; for one
//! that dropped out, the key to its pairwise masks; never both.
//!
//! | Step | [`client`] | [`coordinator`] |
//! |---|---|---|
//! | Advertise keys | `Advertised::new` | `Sharing::new` |
//! | Share keys | `Advertised::share`, `Shared::open` | `Sharing` |
//! | Masked input | `Opened::mask` | `Summing` |
//! | Consistency check | `Masked::confirm` | `Confirming` |
//! | Unmask | `Confirmed::reveal` | `Unmasking` |
//!
//! Every transition consumes its stage, so no key serves twice. One addition to the papers: a site commits to its self
//! mask beside its keys, so that wrong shares give an error instead of a wrong sum.

pub mod client;
pub mod coordinator;
mod graph;
mod mask;
mod secrets;
mod snapshot;
#[cfg(test)]
mod tests;

use std::fmt;

use ed25519_dalek::{Signature, VerifyingKey};
use sha2::{Digest, Sha256};

pub use self::graph::Quorum;
use crate::{LARGEST_COHORT, WrongLength};

/// A site's number within one attempt.
pub type Member = u32;

/// Binds every signature and mask to one attempt. Sites that were shown different plans cannot be summed together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Context([u8; 32]);

impl Context {
    /// `plan` must differ from attempt to attempt, and hold all that the sites have to agree on.
    pub fn new(plan: &[u8]) -> Self {
        Self(Sha256::digest(plan).into())
    }

    /// A hash for one purpose. Within a purpose, all parts but the last have a fixed length.
    fn digest(self, purpose: &str, parts: &[&[u8]]) -> [u8; 32] {
        let start = Sha256::new().chain_update("capmatch secure sum 1 ").chain_update(purpose).chain_update([0]);
        parts.iter().fold(start.chain_update(self.0), Digest::chain_update).finalize().into()
    }

    /// What a survivor signs to confirm the list.
    pub fn survivors_digest(self, cohort: usize, survivors: &[Member]) -> [u8; 32] {
        let list: Vec<u8> = survivors.iter().flat_map(|member| member.to_le_bytes()).collect();
        self.digest("survivors", &[&(cohort as u64).to_le_bytes(), &list])
    }
}

/// A site's fresh X25519 public keys, signed by its lasting identity.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignedKeys {
    /// For sealing shares.
    pub channel: [u8; 32],
    /// For agreeing on pairwise masks.
    pub mask: [u8; 32],
    pub seed_commitment: [u8; 32],
    pub signature: [u8; 64],
}

impl SignedKeys {
    pub fn verify(&self, context: Context, identity: &[u8; 32]) -> Result<(), SumError> {
        verify(identity, &self.digest(context), &self.signature)
    }

    fn digest(&self, context: Context) -> [u8; 32] {
        context.digest("keys", &[&self.channel, &self.mask, &self.seed_commitment])
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    pub member: Member,
    /// The Ed25519 public key of its certificate.
    pub identity: [u8; 32],
    pub keys: SignedKeys,
}

/// What one site is told of the cohort.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Roster {
    /// The site itself.
    pub member: Member,
    pub cohort: u32,
    pub neighbours: Vec<Peer>,
}

/// One share of each of a site's two secrets, which only the recipient can read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SealedShares {
    /// The recipient on the way to the coordinator, the sender on the way from it.
    pub peer: Member,
    pub ciphertext: Vec<u8>,
}

/// A site's signature on the list of survivors.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Confirmation {
    pub member: Member,
    pub signature: [u8; 64],
}

/// A share of the owner's self mask if it is among the survivors, else of its mask key.
#[derive(Clone, PartialEq, Eq)]
pub struct RevealedShare {
    pub owner: Member,
    pub share: Vec<u8>,
}

impl fmt::Debug for RevealedShare {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("RevealedShare").field("owner", &self.owner).finish_non_exhaustive()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SumError {
    #[error("a secure sum takes 2 to {LARGEST_COHORT} sites, not {0}")]
    Cohort(usize),
    #[error("the secure sum needs {needed} {what} and has {actual}")]
    TooFew { what: &'static str, needed: usize, actual: usize },
    #[error("member {0} has no part in this step of the secure sum")]
    Stranger(Member),
    #[error("member {0} has already answered")]
    Repeated(Member),
    #[error("a signature does not match its identity, plan or list of survivors")]
    Signature,
    #[error("the key of member {0} is one that keeps nothing secret")]
    WeakKey(Member),
    #[error("the shares of member {0} were altered, or were dealt under other terms")]
    AlteredShares(Member),
    #[error("a message of the secure sum is malformed: {0}")]
    Malformed(&'static str),
    #[error("the stored sum has format {0}, which needs a newer capmatch")]
    NewerSnapshot(u32),
    #[error("the stored sum is damaged")]
    DamagedSnapshot,
    #[error(transparent)]
    Length(#[from] WrongLength),
}

fn verify(identity: &[u8; 32], digest: &[u8; 32], signature: &[u8; 64]) -> Result<(), SumError> {
    VerifyingKey::from_bytes(identity)
        .and_then(|key| key.verify_strict(digest, &Signature::from_bytes(signature)))
        .map_err(|_| SumError::Signature)
}

fn require(what: &'static str, needed: usize, actual: usize) -> Result<(), SumError> {
    if actual >= needed { Ok(()) } else { Err(SumError::TooFew { what, needed, actual }) }
}

fn all_distinct<T: Ord>(items: impl Iterator<Item = T>) -> bool {
    let mut seen = std::collections::BTreeSet::new();
    items.into_iter().all(|item| seen.insert(item))
}
