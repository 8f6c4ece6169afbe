//! What both ends of a round must read from its messages in the same way.

use capmatch_privacy::secure_sum::{Confirmation, Context, Peer, RevealedShare, SealedShares, SignedKeys};
use capmatch_privacy::{Encoding, Shape, Spend};
use prost::Message;
use sha2::{Digest, Sha256};

use crate::v1::{AttemptKeys, MemberBytes, Neighbour, Plan, Transfer};

/// The range of protocol versions that this release speaks.
pub const OLDEST_PROTOCOL: u32 = 1;
pub const NEWEST_PROTOCOL: u32 = 1;

/// A message that decodes but makes no sense.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed {what}: {problem}")]
pub struct Malformed {
    what: &'static str,
    problem: String,
}

impl Malformed {
    pub fn new(what: &'static str, problem: impl ToString) -> Self {
        Self { what, problem: problem.to_string() }
    }
}

impl Transfer {
    /// Names `payload` within the same attempt as `self`.
    pub fn naming(&self, payload: &[u8]) -> Self {
        Self { length: payload.len() as u64, sha256: Sha256::digest(payload).to_vec(), ..self.clone() }
    }

    /// Whether `payload` has this length and hash.
    pub fn names(&self, payload: &[u8]) -> bool {
        self.length == payload.len() as u64 && self.sha256 == Sha256::digest(payload).as_slice()
    }
}

impl Plan {
    /// Binds the secure sum to the whole plan, so that sites that were shown different ones cannot be summed.
    pub fn context(&self) -> Context {
        Context::new(&self.encode_to_vec())
    }

    pub fn spend(&self) -> Result<Option<Spend>, Malformed> {
        if self.rho.is_some() != (self.exchange == PRIVATE_EXCHANGE) {
            return Err(Malformed::new("plan", "a privacy budget and the private exchange need each other"));
        }
        if self.rho.is_some() && !self.secure_sum {
            return Err(Malformed::new("plan", "a privacy budget needs the secure sum"));
        }
        self.rho.map(Spend::new).transpose().map_err(|error| Malformed::new("plan", error))
    }

    /// How each of `cohort` sites turns its contribution into an upload.
    pub fn encoding(&self, cohort: usize) -> Result<Encoding, Malformed> {
        let terms = self.upload.ok_or_else(|| Malformed::new("plan", "it does not describe the upload"))?;
        let shape = Shape {
            statistics: terms.statistics as usize,
            statistics_bound: terms.statistics_bound,
            update: terms.update as usize,
            update_norm: terms.update_norm,
        };
        match self.spend()? {
            Some(spend) => Encoding::private(shape.statistics, cohort, spend),
            None => Encoding::new(shape, cohort, terms.rotation_seed),
        }
        .map_err(|error| Malformed::new("plan", error))
    }
}

impl From<&SignedKeys> for AttemptKeys {
    fn from(keys: &SignedKeys) -> Self {
        Self {
            channel: keys.channel.into(),
            mask: keys.mask.into(),
            seed_commitment: keys.seed_commitment.into(),
            signature: keys.signature.into(),
        }
    }
}

impl TryFrom<AttemptKeys> for SignedKeys {
    type Error = Malformed;

    fn try_from(keys: AttemptKeys) -> Result<Self, Malformed> {
        Ok(Self {
            channel: exactly("channel key", &keys.channel)?,
            mask: exactly("mask key", &keys.mask)?,
            seed_commitment: exactly("commitment", &keys.seed_commitment)?,
            signature: exactly("signature", &keys.signature)?,
        })
    }
}

impl From<Peer> for Neighbour {
    fn from(peer: Peer) -> Self {
        Self { member: peer.member, identity: peer.identity.into(), keys: Some((&peer.keys).into()) }
    }
}

impl TryFrom<Neighbour> for Peer {
    type Error = Malformed;

    fn try_from(neighbour: Neighbour) -> Result<Self, Malformed> {
        let identity = exactly("identity", &neighbour.identity)?;
        Ok(Self { member: neighbour.member, identity, keys: neighbour.keys.unwrap_or_default().try_into()? })
    }
}

impl From<SealedShares> for MemberBytes {
    fn from(sealed: SealedShares) -> Self {
        Self { member: sealed.peer, value: sealed.ciphertext }
    }
}

impl From<MemberBytes> for SealedShares {
    fn from(sealed: MemberBytes) -> Self {
        Self { peer: sealed.member, ciphertext: sealed.value }
    }
}

impl From<Confirmation> for MemberBytes {
    fn from(confirmation: Confirmation) -> Self {
        Self { member: confirmation.member, value: confirmation.signature.into() }
    }
}

impl TryFrom<MemberBytes> for Confirmation {
    type Error = Malformed;

    fn try_from(confirmation: MemberBytes) -> Result<Self, Malformed> {
        Ok(Self { member: confirmation.member, signature: exactly("signature", &confirmation.value)? })
    }
}

impl From<RevealedShare> for MemberBytes {
    fn from(revealed: RevealedShare) -> Self {
        Self { member: revealed.owner, value: revealed.share }
    }
}

impl From<MemberBytes> for RevealedShare {
    fn from(revealed: MemberBytes) -> Self {
        Self { owner: revealed.member, share: revealed.value }
    }
}

fn exactly<const LENGTH: usize>(what: &'static str, bytes: &[u8]) -> Result<[u8; LENGTH], Malformed> {
    bytes.try_into().map_err(|_| Malformed::new(what, format!("{} bytes instead of {LENGTH}", bytes.len())))
}

const PRIVATE_EXCHANGE: &str = "private";
