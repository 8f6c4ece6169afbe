//! Times training and inference on this machine.

use std::fmt;
use std::hint::black_box;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};
use capmatch_learn::{
    Architecture, Batch, Device, Instructions, Model, Network, Optimiser, Recogniser, Standardiser, Trainer,
};
use capmatch_signals::{DataSet, Describer, ReadOptions, read_data_set, seeded, synthetic};
use serde::Serialize;

use crate::terminal;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Time training and inference on this machine
    #[command(after_help = "Example: capmatch bench --threads 1")]
    Bench(Options),
}

impl Command {
    pub fn run(self) -> Result<()> {
        let Self::Bench(options) = self;
        let pool = rayon::ThreadPoolBuilder::new().num_threads(options.threads.into()).build()?;
        let report = pool.install(|| Report::measure(&options))?;
        Ok(if options.json { terminal::print_json(&report) } else { terminal::print(report) }?)
    }
}

#[derive(clap::Args)]
pub struct Options {
    /// How many threads to use
    #[arg(long, value_name = "N", default_value = "1", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: u16,
    /// Where the training step runs: auto, cpu or cuda[:N]
    #[arg(long, default_value = "cpu")]
    device: Device,
    /// Also time classifying the official test wearers of this public set
    #[arg(long, value_name = "PATH")]
    data: Option<PathBuf>,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report {
    train_step_ms: f64,
    infer_windows_per_s: f64,
    one_window_ms: f64,
    parameters: usize,
    flops_per_step: usize,
    peak_flops_per_core: f64,
    simd: &'static str,
    threads: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    test_set: Option<TestSet>,
}

#[derive(Serialize)]
struct TestSet {
    windows: usize,
    classify_ms: f64,
}

impl Report {
    fn measure(options: &Options) -> Result<Self> {
        let test_set =
            options.data.as_ref().map(|path| TestSet::measure(&read_data_set(path, &ReadOptions::default())?));
        let test_set = test_set.transpose()?;

        let mut rng = seeded(0, "benchmark");
        let network = Network::new(ARCHITECTURE, &mut rng);
        let rows: Vec<f32> = (0..ROWS * ARCHITECTURE.inputs).map(|at| 1.4 * ((at * at) as f32).sin()).collect();
        let one_hot = |row| (0..ARCHITECTURE.classes).map(move |class| f32::from(class == row % ARCHITECTURE.classes));
        let targets: Vec<f32> = (0..ROWS).flat_map(one_hot).collect();
        let batch = Batch { rows: &rows, targets: &targets, weights: &[1.0; ROWS], guidance: None };
        let mut trainer = Trainer::new(network.clone(), Optimiser::AdamW { weight_decay: 0.01 }, options.device)?;

        let data = synthetic::data_set(1, 0);
        let (mut recogniser, window) = (Recogniser::new(&untrained_model(&data)), data.wearers[0].windows.window(0));
        let (instructions, repeats) = (Instructions::best(), 200_000);
        Ok(Self {
            train_step_ms: milliseconds(20, || Ok(trainer.step(&batch, 1e-3, &mut rng)?))?,
            infer_windows_per_s: 1e3 * ROWS as f64 / milliseconds(20, || Ok(network.lengths(&rows)))?,
            one_window_ms: milliseconds(200, || Ok(recogniser.predict(window)))?,
            parameters: ARCHITECTURE.parameter_count(),
            flops_per_step: ROWS * ARCHITECTURE.training_flops(),
            peak_flops_per_core: 1e3 * instructions.saturate(repeats) as f64
                / milliseconds(20, || Ok(instructions.saturate(repeats)))?,
            simd: instructions.name(),
            threads: options.threads,
            test_set,
        })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let gigaflops = self.flops_per_step as f64 / self.train_step_ms / 1e6;
        writeln!(out, "{} parameters, {} kernels, threads: {}", self.parameters, self.simd, self.threads)?;
        writeln!(out, "Training step, batch {ROWS}   {:.2} ms, {gigaflops:.0} GFLOP/s", self.train_step_ms)?;
        writeln!(out, "Inference, batch {ROWS}       {:.0} windows/s", self.infer_windows_per_s)?;
        writeln!(out, "One window, from samples  {:.3} ms", self.one_window_ms)?;
        if let Some(TestSet { windows, classify_ms }) = self.test_set {
            writeln!(out, "Test set, from samples    {classify_ms:.0} ms for {windows} windows")?;
        }
        write!(out, "One core's peak           {:.0} GFLOP/s", self.peak_flops_per_core / 1e9)
    }
}

impl TestSet {
    fn measure(data: &DataSet) -> Result<Self> {
        let tested = data.wearers.iter().filter(|wearer| data.official_test_wearers.contains(&wearer.name));
        let tested: Vec<_> = tested.map(|wearer| &wearer.windows).collect();
        ensure!(
            !tested.is_empty(),
            "{} has no official test wearers; give --data a set that has, such as UCI HAR",
            data.name
        );
        let model = untrained_model(data);
        let classify_ms =
            milliseconds(1, || Ok(tested.iter().map(|windows| model.predict(windows)).collect::<Vec<_>>()))?;
        Ok(Self { windows: tested.iter().map(|windows| windows.len()).sum(), classify_ms })
    }
}

/// The time taken does not depend on the weights.
fn untrained_model(data: &DataSet) -> Model {
    let inputs = Describer::new(&data.format).len();
    Model {
        network: Network::new(Architecture { inputs, classes: data.classes.len() }, &mut seeded(0, "benchmark")),
        standardiser: Standardiser::fit(&[vec![-1.0; inputs], vec![1.0; inputs]].concat(), inputs),
        classes: data.classes.clone(),
        format: data.format.clone(),
    }
}

/// The mean time of `calls` calls, in the best of five runs after one to warm up. Other work only ever adds time.
fn milliseconds<T>(calls: u32, mut work: impl FnMut() -> Result<T>) -> Result<f64> {
    let mut run = || -> Result<f64> {
        let start = Instant::now();
        for _ in 0..calls {
            black_box(work()?);
        }
        Ok(1e3 * start.elapsed().as_secs_f64() / f64::from(calls))
    };
    run()?;
    (0..5).try_fold(f64::INFINITY, |best, _| Ok(best.min(run()?)))
}

/// Fixed, so that figures stay comparable when the descriptors change.
const ARCHITECTURE: Architecture = Architecture { inputs: 235, classes: 6 };
const ROWS: usize = 64;
