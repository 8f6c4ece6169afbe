//! A site's stages of the secure sum. An error ends its part in the attempt, and its secrets are wiped.

use std::collections::BTreeMap;

use ed25519_dalek::{Signer, SigningKey};
use rand::CryptoRng;

use super::mask::{self, Mask};
use super::secrets::{self, Channel, HeldShares, Route, Secret, Share};
use super::{
    Confirmation, Context, Member, Peer, Quorum, RevealedShare, Roster, SealedShares, SignedKeys, SumError,
    all_distinct, require, verify,
};
use crate::ring::{Ring, Sign};

/// Has fresh keys, and waits for its neighbours'.
pub struct Advertised {
    context: Context,
    identity: [u8; 32],
    keys: SignedKeys,
    conditions: Vec<u8>,
    channel_key: Secret,
    mask_key: Secret,
    seed: Secret,
}

impl Advertised {
    pub fn new(context: Context, identity: &SigningKey, rng: &mut impl CryptoRng) -> Self {
        let [channel_key, mask_key, seed] = [(); 3].map(|()| secrets::draw(rng));
        let mut keys = SignedKeys {
            channel: secrets::public_key(&channel_key),
            mask: secrets::public_key(&mask_key),
            seed_commitment: secrets::commitment(context, &seed),
            signature: [0; 64],
        };
        keys.signature = identity.sign(&keys.digest(context)).to_bytes();
        let identity = identity.verifying_key().to_bytes();
        Self { context, identity, keys, conditions: Vec::new(), channel_key, mask_key, seed }
    }

    /// Names any further rule that the site holds a list of survivors to, such as the fixed groups.
    pub fn with_conditions(self, conditions: Vec<u8>) -> Self {
        Self { conditions, ..self }
    }

    pub fn keys(&self) -> &SignedKeys {
        &self.keys
    }

    /// Deals shares of both secrets. The site will help to unmask no sum of fewer than `fewest_survivors`.
    ///
    /// Its neighbours can unmask its upload without it. So only a neighbour that was told the same cohort size, fewest
    /// survivors and conditions, and will enforce them, can open these shares.
    pub fn share(
        self,
        roster: &Roster,
        fewest_survivors: usize,
        rng: &mut impl CryptoRng,
    ) -> Result<(Shared, Vec<SealedShares>), SumError> {
        let quorum = self.check(roster, fewest_survivors)?;
        let mut deal = |secret| secrets::split(secret, quorum.threshold, quorum.neighbours + 1, rng);
        let (seeds, mask_keys) = (deal(&self.seed), deal(&self.mask_key));
        let mut dealt = seeds.into_iter().zip(mask_keys).map(|(seed, mask_key)| HeldShares { seed, mask_key });
        let own = dealt.next().expect("the site is one of the holders");

        let sizes = [u64::from(roster.cohort), fewest_survivors as u64].map(u64::to_le_bytes);
        let terms = self.context.digest("terms", &[sizes.as_flattened(), &self.conditions]);
        let (mut neighbours, mut sealed) = (BTreeMap::new(), Vec::new());
        for (peer, shares) in roster.neighbours.iter().zip(dealt) {
            let channel = Channel::new(self.context, &self.channel_key, peer, &terms)?;
            let route = Route { sender: roster.member, recipient: peer.member };
            sealed.push(SealedShares { peer: peer.member, ciphertext: channel.seal(route, &shares) });
            neighbours.insert(peer.member, (peer.clone(), channel));
        }
        let holdings = Holdings {
            context: self.context,
            member: roster.member,
            cohort: roster.cohort,
            quorum,
            fewest_survivors,
            owners: BTreeMap::from([(roster.member, (self.identity, own))]),
        };
        Ok((Shared { holdings, neighbours, mask_key: self.mask_key, seed: self.seed }, sealed))
    }

    fn check(&self, roster: &Roster, fewest_survivors: usize) -> Result<Quorum, SumError> {
        let quorum = Quorum::of(roster.cohort as usize)?;
        require("sites", fewest_survivors, roster.cohort as usize)?;
        let peers = &roster.neighbours;
        if peers.len() != quorum.neighbours {
            return Err(SumError::Malformed("the number of neighbours does not suit the cohort"));
        }
        let own = [self.identity, self.keys.channel, self.keys.mask];
        let keys = peers.iter().flat_map(|peer| [peer.identity, peer.keys.channel, peer.keys.mask]).chain(own);
        if !all_distinct(keys) || !all_distinct(peers.iter().map(|peer| peer.member).chain([roster.member])) {
            return Err(SumError::Malformed("a site or a key appears twice in the roster"));
        }
        peers.iter().try_for_each(|peer| peer.keys.verify(self.context, &peer.identity))?;
        Ok(quorum)
    }
}

/// Has dealt its shares, and waits for its neighbours'.
pub struct Shared {
    holdings: Holdings,
    neighbours: BTreeMap<Member, (Peer, Channel)>,
    mask_key: Secret,
    seed: Secret,
}

impl Shared {
    /// A neighbour that sent no shares has left, and gets no pairwise mask.
    pub fn open(mut self, sealed: &[SealedShares]) -> Result<Opened, SumError> {
        let Holdings { context, member, quorum, .. } = self.holdings;
        require("neighbours' shares", quorum.threshold - 1, sealed.len())?;
        let mut masks = vec![Mask::new(secrets::self_mask_key(context, &self.seed), Sign::Plus)];
        for SealedShares { peer: sender, ciphertext } in sealed {
            let (peer, channel) = self.neighbours.remove(sender).ok_or(SumError::Stranger(*sender))?;
            let shares = channel.open(Route { sender: *sender, recipient: member }, ciphertext)?;
            masks.push(Mask::pairwise(secrets::pairwise_mask_key(context, &self.mask_key, &peer)?, member, *sender));
            self.holdings.owners.insert(*sender, (peer.identity, shares));
        }
        Ok(Opened { holdings: self.holdings, masks })
    }
}

/// Can mask one vector.
pub struct Opened {
    holdings: Holdings,
    masks: Vec<Mask>,
}

impl Opened {
    pub fn mask(self, ring: Ring, vector: &mut [u8]) -> Result<Masked, SumError> {
        ring.check(vector)?;
        mask::apply(&self.masks, ring, vector);
        Ok(Masked { holdings: self.holdings })
    }
}

/// Has masked its upload, and waits to hear whose are in the sum.
pub struct Masked {
    holdings: Holdings,
}

impl Masked {
    /// Signs one list, and forgets for every peer the kind of share that this list does not call for.
    pub fn confirm(self, survivors: &[Member], identity: &SigningKey) -> Result<Confirmed, SumError> {
        let Holdings { context, member, cohort, quorum, fewest_survivors, owners } = self.holdings;
        if !survivors.is_sorted_by(|a, b| a < b) {
            return Err(SumError::Malformed("the survivors are not in ascending order"));
        }
        let survived = |member: &Member| survivors.binary_search(member).is_ok();
        if !survived(&member) {
            return Err(SumError::Stranger(member));
        }
        let known = owners.keys().filter(|owner| survived(owner)).count();
        if survivors.len() - known > cohort as usize - 1 - quorum.neighbours {
            return Err(SumError::Malformed("the survivors include a site that dealt no shares"));
        }
        require("survivors", fewest_survivors, survivors.len())?;
        require("survivors among a site and its neighbours", quorum.threshold, known)?;

        let digest = context.survivors_digest(cohort as usize, survivors);
        let witnesses =
            owners.iter().filter(|(owner, _)| survived(owner)).map(|(&owner, held)| (owner, held.0)).collect();
        let keep = |(owner, (_, held)): (Member, (_, HeldShares))| {
            (owner, if survived(&owner) { *held.seed } else { *held.mask_key })
        };
        Ok(Confirmed {
            survivors: survivors.to_vec(),
            digest,
            signature: identity.sign(&digest).to_bytes(),
            threshold: quorum.threshold,
            witnesses,
            shares: owners.into_iter().map(keep).collect(),
        })
    }
}

/// Is bound to one list of survivors. Its answers never change, so a restarted coordinator may ask again.
pub struct Confirmed {
    survivors: Vec<Member>,
    digest: [u8; 32],
    signature: [u8; 64],
    threshold: usize,
    /// The identities of the surviving holders.
    witnesses: BTreeMap<Member, [u8; 32]>,
    shares: Vec<(Member, Share)>,
}

impl Confirmed {
    pub fn survivors(&self) -> &[Member] {
        &self.survivors
    }

    pub fn signature(&self) -> [u8; 64] {
        self.signature
    }

    /// Gives up its shares once enough of its neighbours are seen to have signed the same list.
    pub fn reveal(&self, confirmations: &[Confirmation]) -> Result<Vec<RevealedShare>, SumError> {
        require("confirmations", self.threshold, confirmations.len())?;
        let confirmations = &confirmations[..self.threshold];
        if !all_distinct(confirmations.iter().map(|confirmation| confirmation.member)) {
            return Err(SumError::Malformed("a confirmation appears twice"));
        }
        for Confirmation { member, signature } in confirmations {
            verify(self.witnesses.get(member).ok_or(SumError::Stranger(*member))?, &self.digest, signature)?;
        }
        Ok(self.shares.iter().map(|(owner, share)| RevealedShare { owner: *owner, share: share.to_vec() }).collect())
    }
}

/// What a site carries from dealing its shares until it confirms.
struct Holdings {
    context: Context,
    member: Member,
    cohort: u32,
    quorum: Quorum,
    fewest_survivors: usize,
    /// The identity and the shares of each site that dealt to this one, itself included.
    owners: BTreeMap<Member, ([u8; 32], HeldShares)>,
}
