//! What one site pays for a round's privacy, against the size of the cohort:
//! `cargo bench --workspace --bench site_cost`.

use std::error::Error;
use std::time::{Duration, Instant};

use capmatch_privacy::secure_sum::client::Advertised;
use capmatch_privacy::secure_sum::coordinator::Sharing;
use capmatch_privacy::secure_sum::{Confirmation, Context, Member, Peer, Quorum, SealedShares};
use capmatch_privacy::{Encoding, Ring, Shape, Spend, system_rng};
use ed25519_dalek::{Signer, SigningKey};

/// A `weights` upload for six channels and six classes, and the largest private one.
const WEIGHTS: Shape = Shape { statistics: 41_317, statistics_bound: 1024.0, update: 490_000, update_norm: 1.0 };
const PRIVATE_VALUES: usize = 1687;

fn main() -> Result<(), Box<dyn Error>> {
    let mut rng = system_rng()?;
    let values = |count| (0..count).map(|index| 1e-3 * (index as f32).sin()).collect::<Vec<_>>();
    let (statistics, update) = (values(WEIGHTS.statistics), values(WEIGHTS.update));
    let (plain, private) = (Encoding::new(WEIGHTS, 20, 0)?, Encoding::private(PRIVATE_VALUES, 20, Spend::new(1.0)?)?);
    let encoding = fastest(|spent| Ok(timed(spent, || plain.encode(&statistics, &update, 0, &mut rng)).map(drop)?))?;
    println!("rotating and rounding an upload of {} bytes: {encoding:.1?}", plain.ring().bytes());
    let noise = fastest(|spent| Ok(timed(spent, || private.encode(&[], &[], 0, &mut rng)).map(drop)?))?;
    println!("drawing noise for {PRIVATE_VALUES} values: {noise:.1?}");

    println!("cohort  neighbours  secure sum  per neighbour");
    for cohort in [3, 20, 100, 1000, 10_000] {
        let neighbours = Quorum::of(cohort)?.neighbours;
        let cost = fastest(|spent| one_site(cohort, plain.ring(), spent))?;
        println!("{cohort:6}  {neighbours:10}  {cost:10.1?}  {:13.0?}", cost / neighbours as u32);
    }
    Ok(())
}

/// Times every step of site 0. Its neighbours do only as much as it needs from them.
fn one_site(cohort: usize, ring: Ring, spent: &mut Duration) -> Result<(), Box<dyn Error>> {
    let (context, mut rng) = (Context::new(b"benchmark"), system_rng()?);
    let members: Vec<Member> = (0..cohort as Member).collect();
    let keys: Vec<_> = members.iter().map(|_| SigningKey::generate(&mut rng)).collect();
    let mut sites = vec![Some(timed(spent, || Advertised::new(context, &keys[0], &mut rng)))];
    sites.extend(keys[1..].iter().map(|key| Some(Advertised::new(context, key, &mut rng))));
    let peers = members.iter().zip(&keys).zip(sites.iter().flatten()).map(|((&member, key), site)| Peer {
        member,
        identity: key.verifying_key().to_bytes(),
        keys: site.keys().clone(),
    });
    let sharing = Sharing::new(context, peers.collect(), 2, &mut rng)?;
    let roster = |member| sharing.roster(member).expect("it is in the cohort");
    let mut share =
        |member: Member| sites[member as usize].take().expect("once each").share(&roster(member), 2, &mut rng);

    let neighbours: Vec<Member> = roster(0).neighbours.iter().map(|peer| peer.member).collect();
    let mut delivered = Vec::new();
    for &peer in &neighbours {
        let sealed = share(peer)?.1.into_iter().filter(|sealed| sealed.peer == 0);
        delivered.extend(sealed.map(|sealed| SealedShares { peer, ..sealed }));
    }
    let mut vector = ring.zero();
    let confirmed =
        timed(spent, || share(0)?.0.open(&delivered)?.mask(ring, &mut vector)?.confirm(&members, &keys[0]))?;
    let digest = context.survivors_digest(cohort, &members);
    let confirm = |member: Member| Confirmation { member, signature: keys[member as usize].sign(&digest).to_bytes() };
    let confirmations: Vec<_> = neighbours.into_iter().map(confirm).collect();
    timed(spent, || confirmed.reveal(&confirmations))?;
    Ok(())
}

fn timed<T>(spent: &mut Duration, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *spent += start.elapsed();
    result
}

fn fastest(mut run: impl FnMut(&mut Duration) -> Result<(), Box<dyn Error>>) -> Result<Duration, Box<dyn Error>> {
    let mut best = Duration::MAX;
    for _ in 0..3 {
        let mut spent = Duration::ZERO;
        run(&mut spent)?;
        best = best.min(spent);
    }
    Ok(best)
}
