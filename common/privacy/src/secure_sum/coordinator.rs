//! The coordinator's stages of the secure sum. A refused message changes nothing; an error from `close` or `unmask`
//! ends the attempt. Uploads go into one running sum, so only keys and shares take memory for each site.

use std::collections::{BTreeMap, BTreeSet};

use rand::CryptoRng;
use rand::seq::SliceRandom;

use super::graph::Graph;
use super::mask::{self, Mask};
use super::secrets::{self, SEALED_BYTES, Share};
use super::{
    Confirmation, Context, Member, Peer, RevealedShare, Roster, SealedShares, SumError, all_distinct, require, verify,
};
use crate::ring::{Ring, Sign};

/// Passes sealed shares between neighbours.
pub struct Sharing {
    context: Context,
    graph: Graph,
    fewest_survivors: usize,
    dealt: BTreeMap<Member, Vec<SealedShares>>,
}

impl Sharing {
    /// `peers` have passed `SignedKeys::verify`. Their order on the ring is drawn here, after they are fixed.
    pub fn new(
        context: Context,
        mut peers: Vec<Peer>,
        fewest_survivors: usize,
        rng: &mut impl CryptoRng,
    ) -> Result<Self, SumError> {
        require("sites", fewest_survivors, peers.len())?;
        peers.shuffle(rng);
        Ok(Self { context, graph: Graph::new(peers)?, fewest_survivors, dealt: BTreeMap::new() })
    }

    pub fn roster(&self, member: Member) -> Option<Roster> {
        self.graph.peer(member)?;
        let neighbours = self.graph.neighbours(member).cloned().collect();
        Some(Roster { member, cohort: self.graph.peers().len() as u32, neighbours })
    }

    pub fn awaited(&self) -> impl Iterator<Item = Member> {
        self.graph.peers().iter().map(|peer| peer.member).filter(|member| !self.dealt.contains_key(member))
    }

    pub fn receive(&mut self, member: Member, sealed: Vec<SealedShares>) -> Result<(), SumError> {
        admit(member, self.graph.peer(member).is_some(), self.dealt.contains_key(&member))?;
        let neighbours = self.graph.neighbours(member).map(|peer| peer.member);
        if !sealed.iter().map(|shares| shares.peer).eq(neighbours)
            || sealed.iter().any(|shares| shares.ciphertext.len() != SEALED_BYTES)
        {
            return Err(SumError::Malformed("the sealed shares do not match the roster"));
        }
        self.dealt.insert(member, sealed);
        Ok(())
    }

    /// Also gives the shares to deliver to each site that is still in.
    pub fn close(self, ring: Ring) -> Result<(Summing, BTreeMap<Member, Vec<SealedShares>>), SumError> {
        let dealers: BTreeSet<Member> = self.dealt.keys().copied().collect();
        require("sites' shares", self.fewest_survivors.max(self.graph.quorum.threshold), dealers.len())?;
        let mut deliveries: BTreeMap<_, _> = dealers.iter().map(|&member| (member, Vec::new())).collect();
        for (sender, sealed) in self.dealt {
            for SealedShares { peer, ciphertext } in sealed {
                if let Some(delivery) = deliveries.get_mut(&peer) {
                    delivery.push(SealedShares { peer: sender, ciphertext });
                }
            }
        }
        let Self { context, graph, fewest_survivors, .. } = self;
        let sum = MaskedSum { context, graph, dealers, survivors: Vec::new(), ring, vector: ring.zero() };
        Ok((Summing { sum, fewest_survivors, added: BTreeSet::new() }, deliveries))
    }
}

/// Adds masked uploads.
pub struct Summing {
    sum: MaskedSum,
    fewest_survivors: usize,
    added: BTreeSet<Member>,
}

impl Summing {
    pub fn awaited(&self) -> impl Iterator<Item = Member> {
        self.sum.dealers.difference(&self.added).copied()
    }

    /// Whether `add` would take this upload.
    pub fn check(&self, member: Member, vector: &[u8]) -> Result<(), SumError> {
        admit(member, self.sum.dealers.contains(&member), self.added.contains(&member))?;
        Ok(self.sum.ring.check(vector)?)
    }

    /// Adds one site's upload, or the uploads of a fixed group that were added together beforehand.
    pub fn add(&mut self, members: &[Member], vector: &[u8]) -> Result<(), SumError> {
        if members.is_empty() || !all_distinct(members.iter()) {
            return Err(SumError::Malformed("an upload must come from distinct members"));
        }
        members.iter().try_for_each(|&member| self.check(member, vector))?;
        self.sum.ring.add(&mut self.sum.vector, vector)?;
        self.added.extend(members);
        Ok(())
    }

    /// Fails, before anything is spent, if the survivors hold too few shares to unmask their sum.
    pub fn close(mut self) -> Result<Confirming, SumError> {
        require("uploads", self.fewest_survivors.max(self.sum.graph.quorum.threshold), self.added.len())?;
        self.sum.survivors = self.added.into_iter().collect();
        self.sum.require_holders("surviving holders of a site's shares", |holder| self.sum.survived(holder))?;
        Ok(Confirming::new(self.sum))
    }
}

/// Collects the survivors' signatures on their list. This is the stage to store: see `to_bytes`.
pub struct Confirming {
    pub(super) sum: MaskedSum,
    digest: [u8; 32],
    signatures: BTreeMap<Member, [u8; 64]>,
}

impl Confirming {
    pub(super) fn new(sum: MaskedSum) -> Self {
        let digest = sum.context.survivors_digest(sum.graph.peers().len(), &sum.survivors);
        Self { sum, digest, signatures: BTreeMap::new() }
    }

    /// In ascending order.
    pub fn survivors(&self) -> &[Member] {
        &self.sum.survivors
    }

    pub fn awaited(&self) -> impl Iterator<Item = Member> {
        self.survivors().iter().copied().filter(|member| !self.signatures.contains_key(member))
    }

    pub fn receive(&mut self, member: Member, signature: [u8; 64]) -> Result<(), SumError> {
        admit(member, self.sum.survived(member), self.signatures.contains_key(&member))?;
        verify(&self.sum.graph.peer(member).ok_or(SumError::Stranger(member))?.identity, &self.digest, &signature)?;
        self.signatures.insert(member, signature);
        Ok(())
    }

    pub fn close(self) -> Result<Unmasking, SumError> {
        self.sum.require_holders("confirmations", |holder| self.signatures.contains_key(&holder))?;
        Ok(Unmasking { sum: self.sum, signatures: self.signatures, answered: BTreeSet::new(), shares: BTreeMap::new() })
    }
}

/// Collects the shares that remove the masks.
pub struct Unmasking {
    sum: MaskedSum,
    signatures: BTreeMap<Member, [u8; 64]>,
    answered: BTreeSet<Member>,
    /// By owner.
    shares: BTreeMap<Member, Vec<Share>>,
}

impl Unmasking {
    pub fn survivors(&self) -> &[Member] {
        &self.sum.survivors
    }

    pub fn awaited(&self) -> impl Iterator<Item = Member> {
        self.signatures.keys().copied().filter(|member| !self.answered.contains(member))
    }

    /// What convinces `member` that its neighbours saw the same list. None if it did not confirm.
    pub fn confirmations(&self, member: Member) -> Option<Vec<Confirmation>> {
        self.signatures.get(&member)?;
        let confirmation = |member| Some(Confirmation { member, signature: *self.signatures.get(&member)? });
        Some(self.sum.graph.holders(member).filter_map(confirmation).take(self.sum.graph.quorum.threshold).collect())
    }

    pub fn receive(&mut self, member: Member, revealed: Vec<RevealedShare>) -> Result<(), SumError> {
        admit(member, self.signatures.contains_key(&member), self.answered.contains(&member))?;
        let owners: BTreeSet<_> =
            self.sum.graph.holders(member).filter(|owner| self.sum.dealers.contains(owner)).collect();
        let shares: Option<Vec<Share>> = revealed.iter().map(|one| one.share.as_slice().try_into().ok()).collect();
        let Some(shares) = shares.filter(|_| revealed.iter().map(|one| &one.owner).eq(&owners)) else {
            return Err(SumError::Malformed("the revealed shares are not those that were dealt"));
        };
        for (owner, share) in owners.into_iter().zip(shares) {
            self.shares.entry(owner).or_default().push(share);
        }
        self.answered.insert(member);
        Ok(())
    }

    /// The plain sum of the survivors' vectors.
    pub fn unmask(mut self) -> Result<Vec<u8>, SumError> {
        self.sum.require_holders("shares of a site's secret", |holder| self.answered.contains(&holder))?;
        let mut vector = std::mem::take(&mut self.sum.vector);
        for owner in self.sum.owners() {
            mask::apply(&self.masks_left_by(owner)?, self.sum.ring, &mut vector);
        }
        Ok(vector)
    }

    /// A survivor leaves its self mask in the sum. A drop-out leaves its neighbours' pairwise masks uncancelled.
    fn masks_left_by(&self, owner: &Peer) -> Result<Vec<Mask>, SumError> {
        let (context, altered) = (self.sum.context, SumError::AlteredShares(owner.member));
        let secret = self.shares.get(&owner.member).and_then(|shares| secrets::combine(shares));
        if self.sum.survived(owner.member) {
            let seed = secret.filter(|seed| secrets::commitment(context, seed) == owner.keys.seed_commitment);
            return Ok(vec![Mask::new(secrets::self_mask_key(context, &seed.ok_or(altered)?), Sign::Minus)]);
        }
        let key = secret.filter(|key| secrets::public_key(key) == owner.keys.mask).ok_or(altered)?;
        let surviving = self.sum.graph.neighbours(owner.member).filter(|peer| self.sum.survived(peer.member));
        surviving
            .map(|peer| Ok(Mask::pairwise(secrets::pairwise_mask_key(context, &key, peer)?, owner.member, peer.member)))
            .collect()
    }
}

/// The running sum, and all that is needed to unmask it except the shares.
pub(super) struct MaskedSum {
    pub(super) context: Context,
    pub(super) graph: Graph,
    /// Those who dealt shares, and so were masked against.
    pub(super) dealers: BTreeSet<Member>,
    /// Those whose uploads are in `vector`, ascending.
    pub(super) survivors: Vec<Member>,
    pub(super) ring: Ring,
    pub(super) vector: Vec<u8>,
}

impl MaskedSum {
    fn survived(&self, member: Member) -> bool {
        self.survivors.binary_search(&member).is_ok()
    }

    /// Those whose secrets left a mask in the sum.
    fn owners(&self) -> impl Iterator<Item = &Peer> {
        self.graph.peers().iter().filter(|peer| {
            self.dealers.contains(&peer.member) && self.graph.holders(peer.member).any(|holder| self.survived(holder))
        })
    }

    fn require_holders(&self, what: &'static str, present: impl Fn(Member) -> bool) -> Result<(), SumError> {
        let held = |owner: &Peer| self.graph.holders(owner.member).filter(|&holder| present(holder)).count();
        require(what, self.graph.quorum.threshold, self.owners().map(held).min().unwrap_or(0))
    }
}

fn admit(member: Member, expected: bool, answered: bool) -> Result<(), SumError> {
    match (expected, answered) {
        (false, _) => Err(SumError::Stranger(member)),
        (true, true) => Err(SumError::Repeated(member)),
        (true, false) => Ok(()),
    }
}
