//! The trainer as its users see it.

use std::io::Write;

use capmatch_signals::{Describer, Windows, synthetic};
use rand::RngExt;
use rayon::prelude::*;

use super::{Case, assert_close, rng};
use crate::metrics::Confusion;
use crate::{Architecture, Batch, Device, Error, Model, Network, Optimiser, Standardiser, Trainer};

const ARCHITECTURE: Architecture = Architecture { inputs: 21, classes: 3 };
const ADAM: Optimiser = Optimiser::AdamW { weight_decay: 0.05 };
const OPTIMISERS: [Optimiser; 3] = [ADAM, Optimiser::Sgd { momentum: 0.0 }, Optimiser::Sgd { momentum: 0.9 }];

#[test]
fn a_whole_run_learns_activities_on_the_plain_path_and_on_the_fused_one() {
    let data = synthetic::data_set(5, 0);
    let mut describer = Describer::new(&data.format);
    let architecture = Architecture { inputs: describer.len(), classes: data.classes.len() };
    let (mut rows, mut labels) = (Vec::new(), Vec::new());
    for wearer in &data.wearers[1..] {
        for (window, label) in labelled(&wearer.windows, &wearer.labels) {
            let mut row = vec![0.0; architecture.inputs];
            describer.describe(window, &mut row);
            rows.push(row);
            labels.push(label);
        }
    }
    let standardiser = Standardiser::fit(&rows.concat(), architecture.inputs);
    rows.iter_mut().for_each(|row| standardiser.apply(row));

    for device in [Device::Plain, Device::Cpu] {
        let rng = &mut rng(0);
        let (classes, format) = (data.classes.clone(), data.format.clone());
        let mut model =
            Model { network: Network::new(architecture, rng), standardiser: standardiser.clone(), classes, format };
        let score = |model: &Model| {
            let answers = data.wearers[0].labels.iter().zip(model.predict(&data.wearers[0].windows));
            answers.filter_map(|(truth, answer)| Some(((*truth)?, answer.class))).collect::<Confusion>().macro_f1()
        };
        let untrained = score(&model);
        let mut trainer = Trainer::new(model.network.clone(), ADAM, device).unwrap();
        for _ in 0..50 {
            let chosen: [usize; 16] = std::array::from_fn(|_| rng.random_range(0..rows.len()));
            let one_hot = |index: usize| {
                (0..architecture.classes).map(|class| f32::from(class == labels[index])).collect::<Vec<_>>()
            };
            let (rows, targets) = (chosen.map(|index| rows[index].as_slice()).concat(), chosen.map(one_hot).concat());
            trainer
                .step(&Batch { rows: &rows, targets: &targets, weights: &[1.0; 16], guidance: None }, 1e-3, rng)
                .unwrap();
        }
        model.network = trainer.network().unwrap();
        assert!(untrained < 35.0 && score(&model) > 60.0, "{device}: from {untrained} to {}", score(&model));
    }
}

#[test]
fn the_fused_optimisers_follow_the_plain_ones() {
    assert_follows_the_fused_path(Device::Plain);
}

#[test]
fn a_gpu_follows_the_fused_path() {
    match Device::Cuda(0).open() {
        Ok(_) => assert_follows_the_fused_path(Device::Cuda(0)),
        // Straight to the stream, because the harness hides what a passing test prints.
        Err(reason) => writeln!(std::io::stderr(), "skipped the GPU parity test: {reason}").unwrap(),
    }
}

#[test]
fn adamw_matches_candles_own() {
    use candle_nn::Optimizer;
    let case = Case::new(ARCHITECTURE, 5, 0, 0);
    let cpu = candle_core::Device::Cpu;
    let variable = candle_core::Var::new(case.network.parameters(), &cpu).unwrap();
    let settings = candle_nn::ParamsAdamW { lr: 1e-3, weight_decay: 0.05, ..Default::default() };
    let mut theirs = candle_nn::AdamW::new(vec![variable.clone()], settings).unwrap();
    let mut ours = Trainer::new(case.network.clone(), ADAM, Device::Cpu).unwrap();
    for seed in 0..3 {
        // One long step of plain descent reveals the clipped gradient.
        let mut probe = Trainer::new(ours.network().unwrap(), OPTIMISERS[1], Device::Cpu).unwrap();
        probe.step(&case.batch(), 1e4, &mut rng(seed)).unwrap();
        let gradient = change(probe.network().unwrap().parameters(), ours.network().unwrap().parameters());
        let gradient = (candle_core::Tensor::new(gradient, &cpu).unwrap() * 1e-4).unwrap();
        assert!(gradient.sqr().unwrap().sum_all().unwrap().to_scalar::<f32>().unwrap() < 1.001);
        theirs.backward_step(&(variable.as_tensor() * gradient).unwrap().sum_all().unwrap()).unwrap();
        ours.step(&case.batch(), 1e-3, &mut rng(seed)).unwrap();
    }
    let moved = |parameters: &[f32]| change(case.network.parameters(), parameters);
    assert_close(
        "the update",
        &moved(ours.network().unwrap().parameters()),
        &moved(&variable.to_vec1().unwrap()),
        1e-3,
    );
}

#[test]
fn any_number_of_threads_gives_the_same_bits_even_with_trainers_side_by_side() {
    let cases = [1, 16, 33, 64, 100].map(|rows| Case::new(ARCHITECTURE, rows, rows / 2, 0));
    let [one, two, five] = [1, 2, 5].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let run = |case| train(case, ADAM, Device::Cpu, 0..2).network().unwrap();
        pool.install(|| cases.par_iter().map(run).collect::<Vec<_>>())
    });
    assert!(one == two && one == five);
}

#[test]
fn a_restored_trainer_goes_on_as_if_it_had_never_stopped() {
    let case = Case::new(ARCHITECTURE, 4, 2, 0);
    for (optimiser, device) in
        OPTIMISERS.map(|optimiser| (optimiser, Device::Cpu)).into_iter().chain([(ADAM, Device::Plain)])
    {
        let mut original = train(&case, optimiser, device, 0..2);
        let mut restored = Trainer::new(original.network().unwrap(), optimiser, device).unwrap();
        restored.restore_optimiser(&original.optimiser_state().unwrap()).unwrap();
        for trainer in [&mut original, &mut restored] {
            trainer.step(&case.batch(), 1e-3, &mut rng(2)).unwrap();
        }
        assert!(original.network().unwrap() == restored.network().unwrap(), "{optimiser:?} on {device}");
    }
}

#[test]
fn optimiser_state_that_is_cut_foreign_or_newer_is_refused() {
    let case = Case::new(ARCHITECTURE, 2, 0, 0);
    let mut trainer = train(&case, ADAM, Device::Cpu, 0..1);
    let mut state = trainer.optimiser_state().unwrap();
    let foreign = train(&case, OPTIMISERS[2], Device::Cpu, 0..0).optimiser_state().unwrap();
    for damaged in [&[][..], &state[..7], &state[..state.len() - 1], &foreign] {
        assert!(matches!(trainer.restore_optimiser(damaged), Err(Error::DamagedOptimiser)));
    }
    state[0] += 1;
    assert!(matches!(trainer.restore_optimiser(&state), Err(Error::NewerFormat { found: 2, .. })));
}

#[test]
fn a_bad_batch_is_refused_and_changes_nothing() {
    let case = Case::new(ARCHITECTURE, 2, 2, 0);
    let good = case.batch();
    let bad = [
        Batch { rows: &[], targets: &[], weights: &[], guidance: None },
        Batch { rows: &good.rows[1..], ..good },
        Batch { targets: &good.targets[1..], ..good },
        Batch { rows: &[f32::NAN; 42], ..good },
        Batch { weights: &[1.0, f32::INFINITY], ..good },
        Batch { rows: &good.rows[21..], targets: &good.targets[3..], weights: &[1.0], ..good },
    ];
    for device in [Device::Cpu, Device::Plain] {
        let mut trainer = train(&case, ADAM, device, 0..0);
        assert!(bad.iter().all(|batch| trainer.step(batch, 1e-3, &mut rng(0)).is_err()));
        assert!(trainer.network().unwrap() == case.network);
        trainer.step(&good, 1e-3, &mut rng(0)).unwrap();
        assert!(trainer.network().unwrap() == train(&case, ADAM, device, 0..1).network().unwrap());
    }
}

fn assert_follows_the_fused_path(device: Device) {
    let case = Case::new(ARCHITECTURE, 18, 9, 0);
    for optimiser in OPTIMISERS {
        let [fused, other] =
            [Device::Cpu, device].map(|device| train(&case, optimiser, device, 0..3).network().unwrap());
        let [fused, other] = [fused, other].map(|network| change(case.network.parameters(), network.parameters()));
        assert_close(&format!("the update of {optimiser:?}"), &other, &fused, 1e-2);
    }
}

fn train(case: &Case, optimiser: Optimiser, device: Device, seeds: std::ops::Range<u64>) -> Trainer {
    let mut trainer = Trainer::new(case.network.clone(), optimiser, device).unwrap();
    for seed in seeds {
        trainer.step(&case.batch(), 1e-3, &mut rng(seed)).unwrap();
    }
    trainer
}

fn change(before: &[f32], after: &[f32]) -> Vec<f32> {
    before.iter().zip(after).map(|(before, after)| after - before).collect()
}

fn labelled<'a>(windows: &'a Windows, labels: &[Option<usize>]) -> impl Iterator<Item = (&'a [f32], usize)> {
    windows.iter().zip(labels).filter_map(|(window, label)| Some((window, (*label)?)))
}
