//! Values against plain formulas or candle's forward passes, and gradients against finite differences.

use candle_core::Var;
use capmatch_signals::seeded;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::seq::SliceRandom;

use super::*;

/// Evenly spaced in (-1, 1) and shuffled, so that no two tie in a pool.
fn spread(shape: impl Into<Shape>, purpose: &str) -> Tensor {
    let shape = shape.into();
    let count = shape.elem_count();
    let mut values: Vec<f32> = (0..count).map(|at| (2 * at + 1) as f32 / count as f32 - 1.0).collect();
    values.shuffle(&mut seeded(count as u64, purpose));
    Tensor::from_vec(values, shape, &Device::Cpu).unwrap()
}

fn values(tensor: &Tensor) -> Vec<f32> {
    tensor.flatten_all().unwrap().to_vec1().unwrap()
}

#[track_caller]
fn assert_close(found: &Tensor, expected: &Tensor) {
    assert_eq!(found.dims(), expected.dims());
    for (found, expected) in values(found).into_iter().zip(values(expected)) {
        assert!((found - expected).abs() < 1e-4 * (1.0 + expected.abs()), "{found} is not {expected}");
    }
}

/// Nudges a sample of each input's values by `nudge` either way.
#[track_caller]
fn check_gradients<const N: usize>(inputs: [Tensor; N], nudge: f32, layer: impl Fn(&[Tensor; N]) -> Result<Tensor>) {
    let variables = inputs.each_ref().map(|input| Var::from_tensor(input).unwrap().into_inner());
    let output = layer(&variables).unwrap();
    let weights = (spread(output.shape(), "weights") + 0.25).unwrap();
    let gradients = (output * &weights).unwrap().sum_all().unwrap().backward().unwrap();
    for (index, variable) in variables.iter().enumerate() {
        let found = values(gradients.get(variable).expect("every input has a gradient"));
        let largest = found.iter().fold(0.0f32, |largest, value| largest.max(value.abs()));
        assert!(largest > 0.0);
        for at in (0..found.len()).step_by((found.len() / 12) | 1) {
            let cost = |nudge: f32| {
                let (mut nudged, mut changed) = (inputs.clone(), values(variable));
                changed[at] += nudge;
                nudged[index] = Tensor::from_vec(changed, variable.shape(), &Device::Cpu).unwrap();
                let terms = values(&layer(&nudged).unwrap()).into_iter().zip(values(&weights));
                terms.map(|(value, weight)| f64::from(value) * f64::from(weight)).sum::<f64>()
            };
            let expected = (cost(nudge) - cost(-nudge)) as f32 / (2.0 * nudge);
            assert!((found[at] - expected).abs() < 0.02 * largest, "input {index}: {} is not {expected}", found[at]);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn convolutions_of_any_shape_match_candle_and_finite_differences(
        (taps, stride, padding, spare) in (1..6usize, 1..4usize, 0..5usize, 0..9usize),
        (inputs, outputs) in (1..8usize, 1..19usize),
    ) {
        let (layer, steps) = (Convolution { stride, padding: padding % taps, ..Convolution::PLAIN }, taps + spare);
        let (long, weight) = (spread((steps, inputs, BATCH), "long"), spread((taps, inputs, outputs), "weight"));
        let short = layer.apply(&long, &weight, None).unwrap();
        let turned = |tensor: &Tensor| tensor.permute((2, 1, 0)).unwrap().contiguous().unwrap();
        assert_close(&turned(&short), &turned(&long).conv1d(&turned(&weight), layer.padding, stride, 1, 1).unwrap());

        // The transpose is defined by <A x, y> = <x, Aᵀ y>.
        let probe = spread(short.shape(), "probe");
        let back = layer.transposed(&probe, &weight, None, steps).unwrap();
        let dot = |left: &Tensor, right: &Tensor| (left * right).unwrap().mean_keepdim(2).unwrap().sum_all().unwrap();
        assert_close(&dot(&short, &probe), &dot(&long, &back));

        let bias = |channels: usize| spread(channels, "bias");
        check_gradients([long, weight.clone(), bias(outputs)], 0.1, |[x, w, b]| layer.apply(x, w, Some(b)));
        check_gradients([probe, weight, bias(inputs)], 0.1, |[x, w, b]| layer.transposed(x, w, Some(b), steps));
    }

    #[test]
    fn pooling_takes_each_largest_and_unpooling_puts_it_back((steps, size) in (1..8usize, 1..5usize)) {
        let input = spread((steps, 2, BATCH), "input");
        let group = |first: usize| input.narrow(0, first, size.min(steps - first)).unwrap().max(0).unwrap();
        let expected = Tensor::stack(&(0..steps).step_by(size).map(group).collect::<Vec<_>>(), 0).unwrap();
        assert_close(&max_pool(&input, size).unwrap(), &expected);
        let restored = values(&unpool(&expected, &input, size).unwrap());
        for (restored, value) in restored.into_iter().zip(values(&input)) {
            prop_assert_eq!(restored, if values(&expected).contains(&value) { value } else { 0.0 });
        }
        assert_close(&mean_over_time(&input).unwrap(), &input.mean_keepdim(0).unwrap());
        check_gradients([input.clone()], 1e-3, |[x]| max_pool(x, size));
        check_gradients([expected], 0.1, |[x]| unpool(x, &input, size));
        check_gradients([input], 0.1, |[x]| mean_over_time(x));
    }
}

#[test]
fn a_tie_in_a_pool_passes_the_gradient_once() {
    let input = Var::ones((4, 1, BATCH), DType::F32, &Device::Cpu).unwrap();
    let gradients = max_pool(&input, 2).unwrap().sum_all().unwrap().backward().unwrap();
    assert_eq!(values(gradients.get(&input).unwrap()), [[1.0; BATCH], [0.0; BATCH]].concat().repeat(2));
}

#[test]
fn a_rectified_convolution_passes_only_what_is_positive() {
    let layer = Convolution { activation: Activation::Rectified, ..Convolution::PLAIN };
    let inputs = [spread((5, 2, BATCH), "input"), spread((3, 2, 4), "weight"), spread(4, "bias")];
    let [x, w, b] = &inputs;
    for bias in [Some(b), None] {
        assert_close(&layer.apply(x, w, bias).unwrap(), &Convolution::PLAIN.apply(x, w, bias).unwrap().relu().unwrap());
    }
    check_gradients(inputs, 3e-4, |[x, w, b]| layer.apply(x, w, Some(b)));
}

#[test]
fn batch_norm_centres_and_scales_each_channel() {
    let input = spread((5, 3, BATCH), "input").affine(3.0, 10.0).unwrap();
    let centred = input.broadcast_sub(&input.mean_keepdim((0, 2)).unwrap()).unwrap();
    let deviation = centred.sqr().unwrap().mean_keepdim((0, 2)).unwrap().sqrt().unwrap();
    let found = Norm::of_batch(&input).unwrap().apply(&input, None).unwrap();
    assert_close(&found, &centred.broadcast_div(&deviation).unwrap());
}

#[test]
fn every_kind_of_norm_has_the_right_gradients() {
    let mut rng = seeded(0, "noise");
    let noise = NoiseSource::new(&mut rng).draw(0.5, &mut rng);
    let inputs = [spread((2, 4, BATCH), "input"), spread(4, "gain"), spread(4, "bias")];
    check_gradients([inputs[0].clone()], 0.01, |[x]| Norm::of_batch(x)?.apply(x, None));
    for (activation, nudge) in [(Activation::Linear, 0.01), (Activation::Rectified, 3e-4)] {
        let finish = |norm: Norm, [x, gain, bias]: &[Tensor; 3]| {
            norm.with_noise(noise.clone()).then(activation).apply(x, Some((gain, bias)))
        };
        check_gradients(inputs.clone(), nudge, |inputs| finish(Norm::of_batch(&inputs[0])?, inputs));
        check_gradients(inputs.clone(), nudge, |inputs| finish(Norm::none(4), inputs));
    }
}

#[test]
fn noise_has_its_deviation_and_differs_from_draw_to_draw() {
    let (mut rng, zeros) = (seeded(0, "noise"), Tensor::zeros((100, 20, BATCH), DType::F32, &Device::Cpu).unwrap());
    let source = NoiseSource::new(&mut rng);
    let [first, second] =
        [(); 2].map(|()| Norm::none(20).with_noise(source.draw(0.3, &mut rng)).apply(&zeros, None).unwrap());
    let moment = |other: &Tensor| values(&(&first * other).unwrap().mean_all().unwrap())[0];
    assert!((moment(&first) - 0.09).abs() < 0.003 && moment(&second).abs() < 0.003);
}

#[test]
fn the_combinator_follows_its_formula() {
    let inputs =
        [spread((3, 2, BATCH), "lateral"), (spread((3, 2, BATCH), "above") * 4.0).unwrap(), spread((2, 10), "")];
    let [lateral, above, parameters] = inputs.each_ref().map(values);
    let expected = (0..lateral.len()).map(|at| {
        let curve = |p: &[f32]| p[0] / (1.0 + (-p[1] * above[at] - p[2]).exp()) + p[3] * above[at] + p[4];
        let own = &parameters[at / BATCH % 2 * 10..];
        (lateral[at] - curve(own)) * curve(&own[5..]) + curve(own)
    });
    let expected = Tensor::from_vec(expected.collect(), (3, 2, BATCH), &Device::Cpu).unwrap();
    assert_close(&combine(&inputs[0], &inputs[1], &inputs[2]).unwrap(), &expected);
    check_gradients(inputs, 0.01, |[lateral, above, parameters]| combine(lateral, above, parameters));
}

#[test]
fn the_distance_is_a_mean_of_squares() {
    let inputs = [spread((2, 1, BATCH), "estimate"), spread((2, 1, BATCH), "target")];
    let expected = (&inputs[0] - &inputs[1]).unwrap().sqr().unwrap().mean_all().unwrap();
    assert_close(&mean_square_distance(&inputs[0], &inputs[1]).unwrap(), &expected);
    check_gradients(inputs, 0.1, |[estimate, target]| mean_square_distance(estimate, target));
}

#[test]
fn an_lstm_step_follows_its_formula() -> Result<()> {
    let inputs = [(spread((1, 8, BATCH), "gates") * 5.0)?, spread((1, 2, BATCH), "cell")];
    let gates = inputs[0].chunk(4, 1)?;
    let open = |index: usize| candle_nn::ops::sigmoid(&gates[index]);
    let cell = ((open(1)? * &inputs[1])? + (open(0)? * gates[2].tanh()?)?)?;
    let step = |[gates, cell]: &[Tensor; 2]| next_hidden(gates, &next_cell(gates, cell)?);
    assert_close(&step(&inputs)?, &(open(3)? * cell.tanh()?)?);
    check_gradients(inputs, 0.01, step);
    Ok(())
}

#[test]
fn wrong_shapes_are_errors() {
    let input = spread((4, 2, BATCH), "input");
    assert!(Convolution::PLAIN.apply(&input, &spread((5, 2, 3), ""), None).is_err());
    assert!(Convolution::PLAIN.apply(&input, &spread((3, 1, 3), ""), None).is_err());
    assert!(Convolution::PLAIN.apply(&input, &spread((3, 2, 3), ""), Some(&spread(2, ""))).is_err());
    assert!(Convolution::PLAIN.transposed(&input, &spread((3, 1, 2), ""), None, 9).is_err());
    assert!(max_pool(&spread((4, 2, 3), ""), 2).is_err() && max_pool(&input, 0).is_err());
    assert!(Norm::none(3).apply(&input, None).is_err());
}
