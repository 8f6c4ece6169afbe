//! The masked sum and its survivors as bytes, so that a restarted coordinator finishes the attempt it has paid for.
//!
//! A snapshot holds no secret. It is a format number, a Protocol Buffers message, and the SHA-256 of both.

use prost::Message;
use sha2::{Digest, Sha256};

use super::coordinator::{Confirming, MaskedSum};
use super::graph::Graph;
use super::{Context, Peer, SignedKeys, SumError};
use crate::Ring;

impl Confirming {
    /// Signatures are left out: the survivors are asked for them again.
    pub fn to_bytes(&self) -> Vec<u8> {
        let MaskedSum { context, graph, dealers, survivors, ring, vector } = &self.sum;
        let snapshot = Snapshot {
            context: context.0.to_vec(),
            peers: graph.peers().iter().map(StoredPeer::from).collect(),
            dealers: dealers.iter().copied().collect(),
            survivors: survivors.clone(),
            longs: ring.longs as u32,
            words: ring.words as u32,
            shorts: ring.shorts as u32,
            vector: vector.clone(),
        };
        let mut bytes = FORMAT.to_le_bytes().to_vec();
        bytes.extend(snapshot.encode_to_vec());
        bytes.extend(Sha256::digest(&bytes));
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, SumError> {
        match bytes.first_chunk().map(|&format| u32::from_le_bytes(format)) {
            Some(FORMAT) => restore(bytes).map(Self::new).ok_or(SumError::DamagedSnapshot),
            Some(format) if format > FORMAT => Err(SumError::NewerSnapshot(format)),
            _ => Err(SumError::DamagedSnapshot),
        }
    }
}

fn restore(bytes: &[u8]) -> Option<MaskedSum> {
    let (body, _) = bytes.split_last_chunk::<32>().filter(|(body, hash)| Sha256::digest(body)[..] == hash[..])?;
    let snapshot = Snapshot::decode(body.get(size_of_val(&FORMAT)..)?).ok()?;
    let ring =
        Ring { longs: snapshot.longs as usize, words: snapshot.words as usize, shorts: snapshot.shorts as usize };
    ring.check(&snapshot.vector).ok()?;
    Some(MaskedSum {
        context: Context(snapshot.context.try_into().ok()?),
        graph: Graph::new(snapshot.peers.into_iter().map(StoredPeer::checked).collect::<Option<_>>()?).ok()?,
        dealers: snapshot.dealers.into_iter().collect(),
        survivors: snapshot.survivors,
        ring,
        vector: snapshot.vector,
    })
}

#[derive(Message)]
struct Snapshot {
    #[prost(bytes, tag = 1)]
    context: Vec<u8>,
    /// In their order on the graph's ring.
    #[prost(message, repeated, tag = 2)]
    peers: Vec<StoredPeer>,
    #[prost(uint32, repeated, tag = 3)]
    dealers: Vec<u32>,
    #[prost(uint32, repeated, tag = 4)]
    survivors: Vec<u32>,
    #[prost(uint32, tag = 5)]
    longs: u32,
    #[prost(uint32, tag = 6)]
    words: u32,
    #[prost(uint32, tag = 7)]
    shorts: u32,
    #[prost(bytes, tag = 8)]
    vector: Vec<u8>,
}

#[derive(Message)]
struct StoredPeer {
    #[prost(uint32, tag = 1)]
    member: u32,
    /// Identity, channel key, mask key and seed commitment.
    #[prost(bytes, tag = 2)]
    keys: Vec<u8>,
    #[prost(bytes, tag = 3)]
    signature: Vec<u8>,
}

impl StoredPeer {
    fn checked(self) -> Option<Peer> {
        let (&[identity, channel, mask, seed_commitment], []) = self.keys.as_chunks() else { return None };
        let keys = SignedKeys { channel, mask, seed_commitment, signature: self.signature.try_into().ok()? };
        Some(Peer { member: self.member, identity, keys })
    }
}

impl From<&Peer> for StoredPeer {
    fn from(Peer { member, identity, keys }: &Peer) -> Self {
        let packed = [*identity, keys.channel, keys.mask, keys.seed_commitment].concat();
        Self { member: *member, keys: packed, signature: keys.signature.to_vec() }
    }
}

const FORMAT: u32 = 1;
