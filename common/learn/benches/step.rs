//! One batch of 64 on one thread, three ways: kernels called directly, the same kernels in candle's graph, and plain
//! tensor operations. The graph's figure is forward and backward only, so it is flattered.

use candle_core::{Result, Tensor, Var};
use capmatch_kernels::dropout::Dropout;
use capmatch_kernels::layout::{Layout, Linear, Norm};
use capmatch_learn::operations::{Capsules, Operation, into_shards};
use capmatch_learn::{Architecture, Batch, Device, Network, Optimiser, Trainer};
use criterion::{Criterion, criterion_group, criterion_main};

const ARCHITECTURE: Architecture = Architecture { inputs: 235, classes: 6 };

fn through_the_graph(layout: &Layout, parameters: &[f32], rows: &[f32]) -> Result<()> {
    let cpu = &candle_core::Device::Cpu;
    let variable = |span: std::ops::Range<usize>| Var::new(&parameters[span], cpu).map(Var::into_inner);
    let linear = |layer: Linear, input: &Tensor| {
        Operation::Linear { inputs: layer.inputs, outputs: layer.outputs }.apply(input, Some(&variable(layer.span())?))
    };
    let norm = |layer: Norm, input: &Tensor| Operation::Norm.apply(input, Some(&variable(layer.span())?));
    let mut stream = linear(layout.embed, &into_shards(&Tensor::from_slice(rows, (64, ()), cpu)?)?)?;
    for (index, block) in layout.blocks.iter().enumerate() {
        stream = linear(block.widen, &stream)?;
        let qkv = linear(block.qkv, &norm(block.attention_norm, &stream)?)?;
        stream = (stream + Operation::Attention.apply(&qkv, None)?)?;
        let dense = linear(block.dense, &norm(block.dense_norm, &stream)?)?;
        stream = (stream + Operation::Activation(Dropout { seed: 0 }.block(index)).apply(&dense, None)?)?;
    }
    let primary = Operation::Squash(Capsules::Primary).apply(&stream, None)?;
    let sums =
        Operation::Routing { classes: ARCHITECTURE.classes }.apply(&primary, Some(&variable(layout.votes.clone())?))?;
    Operation::Squash(Capsules::Class).apply(&sums, None)?.sqr()?.mean_all()?.backward().map(drop)
}

fn step(criterion: &mut Criterion) {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().expect("the first pool");
    let mut rng = capmatch_signals::seeded(0, "benchmark");
    let network = Network::new(ARCHITECTURE, &mut rng);
    let rows: Vec<f32> = (0..64 * ARCHITECTURE.inputs).map(|at| (at as f32 * 0.7).sin()).collect();
    let targets: Vec<f32> = (0..64 * 6).map(|at| f32::from(at % 6 == at / 6 % 6)).collect();
    let batch = Batch { rows: &rows, targets: &targets, weights: &[1.0; 64], guidance: None };
    for (name, device) in [("step/direct", Device::Cpu), ("step/plain", Device::Plain)] {
        let mut trainer =
            Trainer::new(network.clone(), Optimiser::AdamW { weight_decay: 0.01 }, device).expect("a CPU");
        criterion.bench_function(name, |run| run.iter(|| trainer.step(&batch, 1e-3, &mut rng).expect("a valid batch")));
    }
    let layout = Layout::new(ARCHITECTURE);
    criterion.bench_function("step/custom operations", |run| {
        run.iter(|| through_the_graph(&layout, network.parameters(), &rows).expect("matching shapes"));
    });
}

criterion_group!(benches, step);
criterion_main!(benches);
