//! A few steps towards one wearer's windows, which keep what the network knows of other activities.

use capmatch_learn::federated::{BATCH_SIZE, likeliest};
use capmatch_learn::{Batch, Network, Optimiser, Result, Trainer};
use capmatch_signals::seeded;
use rand::distr::weighted::WeightedIndex;
use rand::{Rng, RngExt};

/// `rows` is `[window, input]`, and `classes` has one for each window.
pub fn train(network: &Network, rows: &[f32], classes: &[usize]) -> Result<Network> {
    let (width, class_count) = (network.architecture().inputs, network.architecture().classes);
    let mut members = vec![Vec::new(); class_count];
    rows.chunks_exact(width).zip(classes).for_each(|(row, &class)| members[class].push(row));
    // As in a study, rare classes come up more than their share.
    let Ok(chances) = WeightedIndex::new(members.iter().map(|rows| (rows.len() as f32).sqrt())) else {
        return Ok(network.clone());
    };
    let mut rng = seeded(0, "personal model");
    let stand_ins = stand_ins(network, &members, &mut rng);
    let rehearsed = if stand_ins.is_empty() { 0 } else { BATCH_SIZE / 4 };

    let mut trainer = Trainer::on_cpu(network.clone(), Optimiser::AdamW { weight_decay: 0.0 })?;
    for step in 0..STEPS {
        let (mut rows, mut targets) = (Vec::new(), Vec::new());
        for place in 0..BATCH_SIZE {
            let (class, row) = if place < rehearsed {
                let (class, row) = &stand_ins[rng.random_range(0..stand_ins.len())];
                (*class, &row[..])
            } else {
                let class = rng.sample(&chances);
                (class, members[class][rng.random_range(0..members[class].len())])
            };
            rows.extend(row.iter().map(|value| value + rng.random_range(-JITTER..JITTER)));
            targets.extend((0..class_count).map(|other| f32::from(other == class)));
        }
        let batch = Batch { rows: &rows, targets: &targets, weights: &[1.0; BATCH_SIZE], guidance: None };
        trainer.step(&batch, FIRST_RATE * (1.0 - step as f32 / STEPS as f32), &mut rng)?;
    }
    trainer.network()
}

/// Rows of the classes that the wearer has hardly shown, which the network would otherwise forget.
///
/// A device has no examples of them, so these are random rows that the network takes for one.
fn stand_ins(network: &Network, members: &[Vec<&[f32]>], rng: &mut impl Rng) -> Vec<(usize, Vec<f32>)> {
    let width = network.architecture().inputs;
    let own = members.concat();
    let mut rows = Vec::new();
    for _ in 0..DRAWS {
        let (row, share) = (own[rng.random_range(0..own.len())], rng.random_range(-0.5..1.0));
        rows.extend(row.iter().map(|value| share * value + rng.random_range(-SPREAD..SPREAD)));
    }
    let lengths = network.lengths(&rows);
    let judged = lengths.chunks_exact(members.len()).map(likeliest).zip(rows.chunks_exact(width));
    judged.filter(|(class, _)| members[*class].len() < FEW_WINDOWS).map(|(class, row)| (class, row.to_vec())).collect()
}

const STEPS: u32 = 40;
const FIRST_RATE: f32 = 1e-3;
/// In deviations of a descriptor. Without it the network would learn the windows, and their errors, by heart.
const JITTER: f32 = 1.0;
const DRAWS: usize = 1024;
/// Gives uniform noise a deviation of about one, like the descriptors'.
const SPREAD: f32 = 1.7;
const FEW_WINDOWS: usize = 8;
