//! Votes and routing by agreement (Sabour et al. 2017, procedure 1). No gradient flows through the coupling.
//!
//! The weight is `[capsule, PRIMARY_SIZE, class, CLASS_SIZE]`.
#![allow(clippy::needless_range_loop, reason = "indices read as in the formulas")]

mod single;

use pulp::Simd;

pub(crate) use self::single::SingleRouting;
use crate::capsules::squash_factor;
use crate::instructions::vectorised;
use crate::layout::{CLASS_SIZE, PRIMARY_CAPSULES, PRIMARY_SIZE, ROUTING_UPDATES};
use crate::prefetch::prefetch;
use crate::product::{Matrix, multiply};
use crate::transpose::transpose;
use crate::vector::Lanes;
use crate::{Buffer, Instructions, SHARD_ROWS, Unit, Write};

/// Scratch memory, and the coupling that the forward pass leaves for the backward pass.
#[derive(Default)]
pub struct Routing {
    /// `[group, class, member]`
    coupling: Buffer,
    /// `[group, class, member, component, lane]` for one register's rows, so that it stays in the cache.
    votes: Buffer,
    guesses: Buffer,
    transposed: Buffer,
    vote_gradient: Buffer,
}

impl Routing {
    /// `primary` is `[capsule, PRIMARY_SIZE]`. `sums` is `[class, CLASS_SIZE]`: the class capsules before the squash.
    pub fn forward(&mut self, instructions: Instructions, weight: &[f32], primary: &[Unit], sums: &mut [Unit]) {
        assert!(primary.len() == PRIMARY_CAPSULES * PRIMARY_SIZE && weight.len() == primary.len() * sums.len());
        let sums = sums.as_chunks_mut::<CLASS_SIZE>().0;
        let classes = sums.len();
        let coupling = self.coupling.reuse_units(PRIMARY_CAPSULES * classes);
        let guesses = self.guesses.reuse_units(classes * CLASS_SIZE).as_chunks_mut::<CLASS_SIZE>().0;
        let votes = &mut self.votes;
        guesses.as_flattened_mut().fill([0.0; SHARD_ROWS]);
        sums.as_flattened_mut().fill([0.0; SHARD_ROWS]);
        vectorised!(instructions, |simd| {
            let group_length = classes * GROUP * CLASS_SIZE * simd.lanes();
            let votes = votes.reuse(PRIMARY_CAPSULES / GROUP * group_length);
            for lane in simd.starts(SHARD_ROWS) {
                let weights = weight.chunks_exact(GROUP * PRIMARY_SIZE * classes * CLASS_SIZE);
                let groups = weights.zip(primary.as_chunks().0).zip(votes.chunks_exact_mut(group_length));
                for ((weight, primary), votes) in groups {
                    cast_votes(simd, lane, weight, primary, votes, sums);
                }
                for update in 0..ROUTING_UPDATES {
                    // The first sums are of the votes alone, which an even coupling shares among the classes.
                    let share = if update == 0 { (classes as f32).recip() } else { 1.0 };
                    take_guesses(simd, lane, share, sums, guesses);
                    for (votes, coupling) in
                        votes.chunks_exact(group_length).zip(coupling.chunks_exact_mut(GROUP * classes))
                    {
                        couple(simd, lane, votes, guesses, coupling.as_chunks_mut().0);
                        gather(simd, lane, votes, coupling.as_chunks().0, sums);
                    }
                }
            }
        });
    }

    pub fn backward(
        &mut self,
        instructions: Instructions,
        weight: &[f32],
        primary: &[Unit],
        sums_gradient: &[Unit],
        primary_gradient: &mut [Unit],
        (weight_gradient, write): (&mut [f32], Write),
    ) {
        let (outputs, classes) = (sums_gradient.len(), sums_gradient.len() / CLASS_SIZE);
        transpose(instructions, sums_gradient.as_flattened(), SHARD_ROWS, self.transposed.reuse(outputs * SHARD_ROWS));
        self.vote_gradient.reuse(2 * outputs * SHARD_ROWS);
        for capsule in 0..PRIMARY_CAPSULES {
            let coupling = &self.coupling.units()[capsule / GROUP * GROUP * classes..][..GROUP * classes];
            let (by_output, by_row) = self.vote_gradient.units_mut().split_at_mut(outputs);
            let shares = coupling.as_chunks::<GROUP>().0.iter().map(|group| &group[capsule % GROUP]);
            let next = (capsule + 1) * PRIMARY_SIZE * outputs;
            let upcoming = [&weight[next..], &weight_gradient[next..]];
            share_out(instructions, shares, upcoming, (sums_gradient, by_output), (self.transposed.units(), by_row));

            let components = capsule * PRIMARY_SIZE..(capsule + 1) * PRIMARY_SIZE;
            let span = components.start * outputs..components.end * outputs;
            let (left, right) =
                (Matrix::new(&weight[span.clone()], outputs), Matrix::new(by_output.as_flattened(), SHARD_ROWS));
            multiply(
                instructions,
                left,
                right,
                primary_gradient[components.clone()].as_flattened_mut(),
                Write::Replace,
            );
            let (left, right) = (
                Matrix::new(primary[components].as_flattened(), SHARD_ROWS),
                Matrix::new(by_row.as_flattened(), outputs),
            );
            multiply(instructions, left, right, &mut weight_gradient[span], write);
        }
    }
}

/// One capsule's share of the sums' gradient, both as `[class, component, row]` and as `[row, class, component]`.
/// Meanwhile it fetches the next capsule's weights and their gradient.
fn share_out<'a>(
    instructions: Instructions,
    shares: impl Iterator<Item = &'a Unit>,
    upcoming: [&[f32]; 2],
    (gradient, by_output): (&[Unit], &mut [Unit]),
    (transposed, by_row): (&[Unit], &mut [Unit]),
) {
    const { assert!(CLASS_SIZE == SHARD_ROWS) };
    let classes = gradient.len() / CLASS_SIZE;
    vectorised!(instructions, |simd| {
        let outputs = gradient.as_chunks::<CLASS_SIZE>().0.iter().zip(by_output.as_chunks_mut::<CLASS_SIZE>().0);
        for (class, (share, (gradient, out))) in shares.zip(outputs).enumerate() {
            for at in simd.starts(SHARD_ROWS) {
                let share = simd.load(share, at);
                for component in 0..CLASS_SIZE {
                    (simd.load(&gradient[component], at) * share).store(&mut out[component], at);
                }
            }
            for row in 0..SHARD_ROWS {
                prefetch(upcoming[row % 2].as_ptr().wrapping_add((class * PRIMARY_SIZE + row / 2) * CLASS_SIZE));
                let (gradient, out) = (&transposed[row * classes + class], &mut by_row[row * classes + class]);
                for at in simd.starts(CLASS_SIZE) {
                    (simd.load(gradient, at) * share[row]).store(out, at);
                }
            }
        }
    });
}

type Capsule = [Unit; CLASS_SIZE];

/// Works out one group's votes, and adds them to the sums.
#[inline(always)]
fn cast_votes<S: Simd>(
    simd: S,
    lane: usize,
    weight: &[f32],
    primary: &[Unit; GROUP * PRIMARY_SIZE],
    votes: &mut [f32],
    sums: &mut [Capsule],
) {
    let (weight, classes) = (weight.as_chunks::<CLASS_SIZE>().0, sums.len());
    for (member, (weight, primary)) in
        weight.chunks_exact(PRIMARY_SIZE * classes).zip(primary.as_chunks::<PRIMARY_SIZE>().0).enumerate()
    {
        let (mut inputs, mut rows) = ([simd.splat(0.0); PRIMARY_SIZE], [weight; PRIMARY_SIZE]);
        for input in 0..PRIMARY_SIZE {
            (inputs[input], rows[input]) = (simd.load(&primary[input], lane), &weight[input * classes..][..classes]);
        }
        for class in 0..classes {
            for line in 0..PRIMARY_SIZE {
                prefetch(weight.as_ptr().wrapping_add((classes + class) * PRIMARY_SIZE + line));
            }
            let votes = &mut votes[(class * GROUP + member) * CLASS_SIZE * simd.lanes()..][..CLASS_SIZE * simd.lanes()];
            for first in (0..CLASS_SIZE / AT_ONCE).map(|index| index * AT_ONCE) {
                let mut vote = [simd.splat(0.0); AT_ONCE];
                for input in 0..PRIMARY_SIZE {
                    for offset in 0..AT_ONCE {
                        vote[offset] =
                            simd.splat(rows[input][class][first + offset]).mul_add(inputs[input], vote[offset]);
                    }
                }
                for offset in 0..AT_ONCE {
                    vote[offset].store(votes, (first + offset) * simd.lanes());
                    vote[offset].add_to(&mut sums[class][first + offset], lane);
                }
            }
        }
    }
}

/// Adds the squashed sums to the guesses, and clears the sums. Agreement is linear in the guess, so the running
/// total of guesses stands for the running total of agreements.
#[inline(always)]
fn take_guesses<S: Simd>(simd: S, lane: usize, share: f32, sums: &mut [Capsule], guesses: &mut [Capsule]) {
    for (sum, guess) in sums.iter_mut().zip(guesses) {
        let mut square = simd.splat(0.0);
        for component in sum.iter() {
            square = simd.load(component, lane).mul_add(simd.load(component, lane), square);
        }
        let factor = squash_factor(square * (share * share)) * share;
        for (component, guess) in sum.iter_mut().zip(guess) {
            (simd.load(component, lane) * factor).add_to(guess, lane);
            simd.splat(0.0).store(component, lane);
        }
    }
}

/// The softmax over classes of each vote's agreement with the guess. `coupling` is `[class, member]`.
#[inline(always)]
fn couple<S: Simd>(simd: S, lane: usize, votes: &[f32], guesses: &[Capsule], coupling: &mut [[Unit; GROUP]]) {
    let mut largest = [simd.splat(f32::MIN); GROUP];
    let votes = votes.chunks_exact(GROUP * CLASS_SIZE * simd.lanes());
    for ((votes, guess), coupling) in votes.zip(guesses).zip(coupling.iter_mut()) {
        let mut agreement = [simd.splat(0.0); GROUP];
        for component in 0..CLASS_SIZE {
            let guess = simd.load(&guess[component], lane);
            for member in 0..GROUP {
                let vote = simd.load(votes, (member * CLASS_SIZE + component) * simd.lanes());
                agreement[member] = vote.mul_add(guess, agreement[member]);
            }
        }
        for member in 0..GROUP {
            agreement[member].store(&mut coupling[member], lane);
            largest[member] = largest[member].max(agreement[member]);
        }
    }
    let mut totals = [simd.splat(0.0); GROUP];
    for coupling in coupling.iter_mut() {
        for member in 0..GROUP {
            let power = (simd.load(&coupling[member], lane) - largest[member]).exp();
            power.store(&mut coupling[member], lane);
            totals[member] += power;
        }
    }
    for member in 0..GROUP {
        let scale = totals[member].recip();
        for coupling in coupling.iter_mut() {
            (simd.load(&coupling[member], lane) * scale).store(&mut coupling[member], lane);
        }
    }
}

/// Adds one group's coupled votes to the sums.
#[inline(always)]
fn gather<S: Simd>(simd: S, lane: usize, votes: &[f32], coupling: &[[Unit; GROUP]], sums: &mut [Capsule]) {
    for ((votes, coupling), sums) in votes.chunks_exact(GROUP * CLASS_SIZE * simd.lanes()).zip(coupling).zip(sums) {
        let mut shares = [simd.splat(0.0); GROUP];
        for member in 0..GROUP {
            shares[member] = simd.load(&coupling[member], lane);
        }
        for component in 0..CLASS_SIZE {
            let mut sum = simd.load(&sums[component], lane);
            for member in 0..GROUP {
                sum = simd.load(votes, (member * CLASS_SIZE + component) * simd.lanes()).mul_add(shares[member], sum);
            }
            sum.store(&mut sums[component], lane);
        }
    }
}

/// Components of a vote worked out together, in the registers that its inputs leave free.
const AT_ONCE: usize = 4;
/// Primary capsules routed together, sharing the loads of guesses and sums.
const GROUP: usize = 6;
