use std::collections::BTreeMap;

use ed25519_dalek::SigningKey;
use proptest::prelude::{any, prop_assert, prop_assert_eq, proptest};
use rand::rngs::ChaCha20Rng;
use rand::{RngExt, SeedableRng};

use super::client::{Advertised, Confirmed, Masked, Shared};
use super::coordinator::{Confirming, Sharing, Summing, Unmasking};
use super::*;
use crate::Ring;

const RING: Ring = Ring { longs: 3, words: 5, shorts: 7 };

/// The first message that a site fails to send.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Leaves {
    Shares,
    Upload,
    Confirmation,
    Reveal,
    Never,
}

/// One attempt, with every party in memory. Each method plays it from the start up to one stage.
struct Attempt {
    leaves: Vec<Leaves>,
    fewest: usize,
    rng: ChaCha20Rng,
    plain_sum: Vec<u8>,
}

type Sites<Stage> = BTreeMap<Member, Stage>;
type Delivered = (Shared, Vec<SealedShares>);

impl Attempt {
    fn new(cohort: usize, leaving: &[Leaves], seed: u64) -> Self {
        let mut leaves = leaving.to_vec();
        leaves.resize(cohort, Leaves::Never);
        Self { leaves, fewest: 2, rng: ChaCha20Rng::seed_from_u64(seed), plain_sum: RING.zero() }
    }

    fn sends(&self, member: Member, message: Leaves) -> bool {
        self.leaves[member as usize] > message
    }

    fn advertise(&mut self) -> Result<(Sharing, Sites<Advertised>), SumError> {
        let members = 0..self.leaves.len() as Member;
        let sites: Sites<_> =
            members.map(|member| (member, Advertised::new(context(), &key(member), &mut self.rng))).collect();
        let peers = sites.iter().map(|(&member, site)| peer(member, site)).collect();
        Ok((Sharing::new(context(), peers, self.fewest, &mut self.rng)?, sites))
    }

    fn share(&mut self) -> Result<(Summing, Sites<Delivered>), SumError> {
        let (mut sharing, sites) = self.advertise()?;
        let mut shared = Vec::new();
        for (member, site) in sites {
            if self.sends(member, Leaves::Shares) {
                let (site, sealed) = site.share(&sharing.roster(member).unwrap(), self.fewest, &mut self.rng)?;
                sharing.receive(member, sealed)?;
                shared.push(site);
            }
        }
        let (summing, deliveries) = sharing.close(RING)?;
        Ok((
            summing,
            deliveries.into_iter().zip(shared).map(|((member, sealed), site)| (member, (site, sealed))).collect(),
        ))
    }

    fn upload(&mut self) -> Result<(Confirming, Sites<Masked>), SumError> {
        let (mut summing, sites) = self.share()?;
        let mut masked = Sites::new();
        for (member, (site, sealed)) in sites {
            if self.sends(member, Leaves::Upload) {
                let mut plain = vec![0xff; RING.bytes()];
                if self.rng.random() {
                    self.rng.fill(&mut plain[..]);
                }
                RING.add(&mut self.plain_sum, &plain)?;
                let mut vector = plain.clone();
                masked.insert(member, site.open(&sealed)?.mask(RING, &mut vector)?);
                assert!(vector.iter().zip(&plain).filter(|(a, b)| a == b).count() < 8, "the upload is masked");
                summing.add(&[member], &vector)?;
                assert_eq!(summing.add(&[member], &vector), Err(SumError::Repeated(member)));
            }
        }
        Ok((summing.close()?, masked))
    }

    /// The coordinator restarts on the way.
    fn confirm(&mut self) -> Result<(Unmasking, Sites<Confirmed>), SumError> {
        let (stored, sites) = self.upload()?;
        let mut confirming = Confirming::from_bytes(&stored.to_bytes())?;
        let mut confirmed = Sites::new();
        for (member, site) in sites.into_iter().filter(|(member, _)| self.sends(*member, Leaves::Confirmation)) {
            let site = site.confirm(confirming.survivors(), &key(member))?;
            confirming.receive(member, site.signature())?;
            confirmed.insert(member, site);
        }
        Ok((confirming.close()?, confirmed))
    }

    fn unmask(&mut self, mut tamper: impl FnMut(Member, &mut Vec<RevealedShare>)) -> Result<Vec<u8>, SumError> {
        let (mut unmasking, sites) = self.confirm()?;
        for (member, site) in sites.into_iter().filter(|(member, _)| self.sends(*member, Leaves::Reveal)) {
            let mut revealed = site.reveal(&unmasking.confirmations(member).unwrap())?;
            tamper(member, &mut revealed);
            unmasking.receive(member, revealed)?;
        }
        unmasking.unmask()
    }
}

fn context() -> Context {
    Context::new(b"run, attempt and plan")
}

fn key(member: Member) -> SigningKey {
    SigningKey::from_bytes(&context().digest("test identity", &[&member.to_le_bytes()]))
}

fn peer(member: Member, site: &Advertised) -> Peer {
    Peer { member, identity: key(member).verifying_key().to_bytes(), keys: site.keys().clone() }
}

const STAGES: [Leaves; 4] = [Leaves::Shares, Leaves::Upload, Leaves::Confirmation, Leaves::Reveal];

proptest! {
    #![proptest_config(crate::seeded_cases(48))]

    #[test]
    fn the_sum_is_exact_down_to_the_threshold_and_refused_below(
        cohort in 2..12usize, stages in proptest::collection::vec(0..4usize, 0..5), seed in any::<u64>(),
    ) {
        let leaving: Vec<Leaves> = stages.iter().take(cohort).map(|&stage| STAGES[stage]).collect();
        let mut attempt = Attempt::new(cohort, &leaving, seed);
        let result = attempt.unmask(|_, _| {});
        if cohort - leaving.len() >= Quorum::of(cohort).unwrap().threshold {
            prop_assert_eq!(result, Ok(attempt.plain_sum));
        } else {
            prop_assert!(matches!(result, Err(SumError::TooFew { .. })), "{result:?}");
        }
    }

    #[test]
    fn an_altered_share_never_gives_a_wrong_sum(owner in 0..5usize, byte in 0..33usize, flip in 1..=255u8, seed in any::<u64>()) {
        let mut attempt = Attempt::new(5, &[Leaves::Upload], seed);
        let result = attempt.unmask(|member, revealed| revealed[owner].share[byte] ^= if member == 2 { flip } else { 0 });
        // X25519 ignores five bits at the ends of a key, so a change there may leave it the same key.
        let harmless = owner == 0 && [1, 32].contains(&byte) && result == Ok(attempt.plain_sum);
        prop_assert!(harmless || result == Err(SumError::AlteredShares(owner as Member)), "{result:?}");
    }
}

#[test]
fn a_sparse_graph_outlasts_a_fifth_leaving_at_all_stages() {
    let leaving: Vec<Leaves> = STAGES.into_iter().cycle().take(16).collect();
    let mut attempt = Attempt::new(80, &leaving, 1);
    assert!(Quorum::of(80).unwrap().neighbours < 50);
    assert_eq!(attempt.unmask(|_, _| {}), Ok(attempt.plain_sum));
}

#[test]
fn missing_or_cut_shares_are_refused() {
    let tamperings: [fn(&mut Vec<RevealedShare>); 3] =
        [|shares| shares.truncate(3), |shares| shares[1].share.truncate(32), |shares| shares[1].owner = 0];
    for tamper in tamperings {
        let result = Attempt::new(4, &[], 0).unmask(|_, revealed| tamper(revealed));
        assert!(matches!(result, Err(SumError::Malformed(_))), "{result:?}");
    }
}

#[test]
fn below_the_smallest_cohort_nothing_is_confirmed() {
    let mut attempt = Attempt { fewest: 7, ..Attempt::new(7, &[Leaves::Upload], 0) };
    assert_eq!(attempt.upload().err(), Some(SumError::TooFew { what: "uploads", needed: 7, actual: 6 }));

    let (_, mut sites) = Attempt { fewest: 7, ..Attempt::new(7, &[], 0) }.upload().unwrap();
    let refusal = sites.remove(&0).unwrap().confirm(&[0, 1, 2, 3, 4, 5], &key(0)).err();
    assert_eq!(refusal, Some(SumError::TooFew { what: "survivors", needed: 7, actual: 6 }));
}

#[test]
fn a_site_refuses_a_list_that_is_padded_unordered_or_without_it() {
    let (_, sites) = Attempt::new(5, &[], 0).upload().unwrap();
    let lists: [&[Member]; 5] = [&[0, 1, 2, 3, 9], &[1, 1, 2, 3], &[3, 2, 1, 0], &[0, 1, 2, 4], &[2, 3, 4]];
    for ((member, site), list) in sites.into_iter().zip(lists) {
        assert!(site.confirm(list, &key(member)).is_err(), "{list:?}");
    }
}

/// With both kinds of share for site 0, the coordinator could unmask its upload alone.
#[test]
fn sites_shown_different_survivors_reveal_nothing() {
    let (_, sites) = Attempt::new(6, &[], 0).upload().unwrap();
    let shown = |member| if member < 3 { &[0, 1, 2, 3, 4, 5][..] } else { &[1, 2, 3, 4, 5] };
    let confirmed: Vec<_> =
        sites.into_iter().map(|(member, site)| (member, site.confirm(shown(member), &key(member)).unwrap())).collect();
    let all: Vec<_> =
        confirmed.iter().map(|(member, site)| Confirmation { member: *member, signature: site.signature() }).collect();
    for (member, site) in &confirmed {
        assert_eq!(site.reveal(&all[1..]), Err(SumError::Signature));
        assert!(site.reveal(&vec![all[*member as usize].clone(); 6]).is_err());
        assert!(site.reveal(&all[..3]).is_err());
    }
}

#[test]
fn a_forged_replayed_or_thinned_roster_is_refused() {
    let forgeries: [fn(&mut Roster); 6] = [
        |roster| roster.neighbours[0].keys.mask[0] ^= 1,
        |roster| roster.neighbours[0].keys.seed_commitment[0] ^= 1,
        |roster| roster.neighbours.truncate(2),
        |roster| roster.neighbours[0] = Peer { member: 9, ..roster.neighbours[1].clone() },
        |roster| {
            let earlier = Advertised::new(Context::new(b"another plan"), &key(9), &mut ChaCha20Rng::seed_from_u64(9));
            roster.neighbours[0] = peer(9, &earlier);
        },
        |roster| {
            let Peer { member, keys, .. } = &mut roster.neighbours[0];
            keys.channel = [0; 32];
            keys.signature = ed25519_dalek::Signer::sign(&key(*member), &keys.digest(context())).to_bytes();
        },
    ];
    for (index, forge) in forgeries.into_iter().enumerate() {
        let mut attempt = Attempt::new(4, &[], 0);
        let (sharing, mut sites) = attempt.advertise().unwrap();
        let mut roster = sharing.roster(0).unwrap();
        forge(&mut roster);
        assert!(sites.remove(&0).unwrap().share(&roster, 2, &mut attempt.rng).is_err(), "forgery {index}");
    }
}

#[test]
fn altered_repeated_or_withheld_sealed_shares_stop_the_upload() {
    let (_, sites) = Attempt::new(4, &[], 0).share().unwrap();
    let tamperings: [fn(&mut Vec<SealedShares>); 4] = [
        |sealed| sealed[0].ciphertext[40] ^= 1,
        |sealed| sealed[0].ciphertext = sealed[1].ciphertext.clone(),
        |sealed| sealed[0] = sealed[1].clone(),
        |sealed| sealed.truncate(1),
    ];
    for ((site, mut sealed), tamper) in sites.into_values().zip(tamperings) {
        tamper(&mut sealed);
        assert!(site.open(&sealed).is_err());
    }
}

#[test]
fn a_damaged_or_newer_snapshot_is_refused() {
    let bytes = Attempt::new(3, &[], 0).upload().unwrap().0.to_bytes();
    for index in 4..bytes.len() {
        let mut damaged = bytes.clone();
        damaged[index] ^= 1;
        assert_eq!(Confirming::from_bytes(&damaged).err(), Some(SumError::DamagedSnapshot));
        assert_eq!(Confirming::from_bytes(&bytes[..index]).err(), Some(SumError::DamagedSnapshot));
    }
    assert_eq!(Confirming::from_bytes(&[&[2], &bytes[1..]].concat()).err(), Some(SumError::NewerSnapshot(2)));
}

#[test]
fn neighbours_held_to_laxer_terms_cannot_open_a_sites_shares() {
    for (fewest, conditions, opens) in [(2, vec![], true), (3, vec![], false), (2, vec![1], false)] {
        let mut attempt = Attempt::new(3, &[], 0);
        let (sharing, mut sites) = attempt.advertise().unwrap();
        let mut share = |member, fewest, conditions| {
            let site = sites.remove(&member).unwrap().with_conditions(conditions);
            site.share(&sharing.roster(member).unwrap(), fewest, &mut attempt.rng).unwrap()
        };
        let dealt = share(0, fewest, conditions).1.into_iter().find(|sealed| sealed.peer == 1).unwrap();
        assert_eq!(share(1, 2, vec![]).0.open(&[SealedShares { peer: 0, ..dealt }]).is_ok(), opens);
    }
}

/// A site must open what a site of an earlier release sealed, and no recorded message can show that without its keys.
#[test]
fn shares_are_dealt_and_sealed_as_the_first_release_did() {
    let (_, sites) = Attempt::new(3, &[], 0).share().unwrap();
    let sealed = sites.values().flat_map(|(_, sealed)| sealed).map(|sealed| &sealed.ciphertext);
    let hash = sealed.fold(Sha256::new(), Digest::chain_update).finalize();
    assert_eq!(u64::from_be_bytes(*hash.first_chunk().unwrap()), 2_180_579_253_372_335_018);
}
