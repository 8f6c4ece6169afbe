//! Each kernel on one shard at the widest block's size. Throughput counts operations for the products.

use capmatch_kernels::capsules::Capsules;
use capmatch_kernels::dropout::Dropout;
use capmatch_kernels::layout::{Architecture, CLASS_SIZE, Layout};
use capmatch_kernels::norm::Moments;
use capmatch_kernels::optimiser::AdamStep;
use capmatch_kernels::routing::Routing;
use capmatch_kernels::{Buffer, COLUMNS, Instructions, SHARD_ROWS, Write, activation, attention, linear};
use criterion::{Criterion, Throughput, criterion_group, criterion_main};

const ARCHITECTURE: Architecture = Architecture { inputs: 235, classes: 6 };

fn values(count: usize) -> Buffer {
    Buffer::copied(&(0..count).map(|at| (at as f32 * 0.7).sin() / 4.0).collect::<Vec<_>>())
}

fn products(criterion: &mut Criterion) {
    let layer = Layout::new(ARCHITECTURE).blocks[3].qkv;
    let [parameters, mut gradient] = [ARCHITECTURE.parameter_count(); 2].map(values);
    let [narrow, mut narrow_out] = [layer.inputs * COLUMNS; 2].map(values);
    let [wide, mut wide_out, mut scratch] = [layer.outputs * COLUMNS; 3].map(values);
    for set in Instructions::available() {
        let mut group = criterion.benchmark_group(format!("linear/{}", set.name()));
        group.throughput(Throughput::Elements((2 * layer.weight().len() * COLUMNS) as u64));
        group.bench_function("forward", |run| {
            run.iter(|| linear::forward(set, layer, &parameters, &narrow, &mut wide_out))
        });
        group.bench_function("input gradient", |run| {
            run.iter(|| linear::input_gradient(set, layer, &parameters, &wide, &mut narrow_out))
        });
        group.bench_function("parameter gradient", |run| {
            run.iter(|| {
                linear::parameter_gradient(set, layer, &narrow, &wide, &mut scratch, (&mut gradient, Write::Replace))
            });
        });
    }
}

fn blocks(criterion: &mut Criterion) {
    let (set, norm) = (Instructions::best(), Layout::new(ARCHITECTURE).blocks[3].dense_norm);
    let [parameters, mut gradient] = [ARCHITECTURE.parameter_count(); 2].map(values);
    let [input, mut out, mut slopes] = [norm.width * COLUMNS; 3].map(values);
    let [qkv, mut qkv_gradient] = [3 * norm.width * COLUMNS; 2].map(values);
    let (input, out, slopes, qkv) = (input.features(), out.features_mut(), slopes.features_mut(), qkv.features());
    let (moments, mask) = (Moments::of(set, input), Dropout { seed: 0 }.block(3));
    criterion
        .bench_function("norm/forward", |run| {
            run.iter(|| Moments::of(set, input).forward(set, norm, &parameters, input, out))
        })
        .bench_function("norm/backward", |run| {
            run.iter(|| moments.backward(set, (norm, &parameters), input, input, out, (&mut gradient, Write::Replace)));
        })
        .bench_function("attention/forward", |run| run.iter(|| attention::forward(set, qkv, input, out)))
        .bench_function("attention/backward", |run| {
            run.iter(|| attention::backward(set, qkv, input, qkv_gradient.features_mut()))
        })
        .bench_function("activation/infer", |run| run.iter(|| activation::infer(set, input, input, out)))
        .bench_function("activation/train", |run| {
            run.iter(|| {
                slopes.copy_from_slice(input);
                activation::train(set, slopes, input, (mask, 0), out);
            });
        });
}

fn capsules(criterion: &mut Criterion) {
    let (set, layout, mut routing) = (Instructions::best(), Layout::new(ARCHITECTURE), Routing::default());
    let [weight, mut gradient] = [layout.votes.len(); 2].map(values);
    let [primary, mut out] = [layout.blocks[3].dense.outputs * COLUMNS; 2].map(values);
    let mut sums = values(ARCHITECTURE.classes * CLASS_SIZE * SHARD_ROWS);
    let (primary, out, sums) = (primary.units(), out.units_mut(), sums.units_mut());
    routing.forward(set, &weight, primary, sums);
    criterion
        .bench_function("squash/forward", |run| run.iter(|| Capsules::Primary.squash(set, primary, out)))
        .bench_function("squash/backward", |run| run.iter(|| Capsules::Primary.backward(set, primary, primary, out)))
        .bench_function("routing/forward", |run| run.iter(|| routing.forward(set, &weight, primary, sums)))
        .bench_function("routing/backward", |run| {
            run.iter(|| routing.backward(set, &weight, primary, sums, out, (&mut gradient, Write::Replace)));
        });
}

fn optimiser(criterion: &mut Criterion) {
    let [mut parameters, gradient] = [ARCHITECTURE.parameter_count(); 2].map(values);
    let [mut first, mut second] = [ARCHITECTURE.parameter_count(); 2].map(Buffer::zeroed);
    let (set, step) = (Instructions::best(), AdamStep::new(0, 1e-3, 0.05));
    criterion.bench_function("adamw", |run| {
        run.iter(|| step.apply(set, &mut parameters, (&gradient, 0.5), [&mut first, &mut second]))
    });
}

criterion_group!(benches, products, blocks, capsules, optimiser);
criterion_main!(benches);
