//! Each fused kernel, as a custom operation, against its plain layer: the output and every gradient.

use candle_core::{Device, Result, Tensor, Var};
use capmatch_kernels::dropout::Dropout;
use capmatch_kernels::layout::{CLASS_SIZE, HEADS, PRIMARY_CAPSULES, PRIMARY_SIZE, TOKENS};
use proptest::prelude::*;

use super::{assert_close, cases, normal, rng};
use crate::operations::{Capsules, Operation, into_shards};
use crate::plain::{factors, join, layers};

const PRIMARY_UNITS: usize = PRIMARY_CAPSULES * PRIMARY_SIZE;

proptest! {
    #![proptest_config(cases(12))]

    #[test]
    fn linear(rows in 1..40usize, inputs in 1..210usize, outputs in 1..70usize, per_token: bool, seed: u64) {
        let layer = |input: &Tensor, flat: &Tensor| {
            let weight = flat.narrow(0, 0, outputs * inputs)?.reshape((outputs, inputs))?;
            layers::linear(input, &[weight, flat.narrow(0, outputs * inputs, outputs)?])
        };
        let sizes = (rows, if per_token { TOKENS * inputs } else { inputs }, (inputs + 1) * outputs);
        compare(Operation::Linear { inputs, outputs }, sizes, seed, |input, flat| {
            if per_token { as_units(&layer(&as_tokens(input)?, flat)?) } else { layer(input, flat) }
        });
    }

    #[test]
    fn norm(rows in 1..40usize, width in 4..200usize, seed: u64) {
        compare(Operation::Norm, (rows, TOKENS * width, 2 * width), seed, |input, flat| {
            as_units(&layers::norm(&as_tokens(input)?, &[flat.narrow(0, 0, width)?, flat.narrow(0, width, width)?])?)
        });
    }

    #[test]
    fn attention(rows in 1..40usize, head_size in 1..25usize, seed: u64) {
        let sizes = (rows, 3 * TOKENS * HEADS * head_size, 0);
        compare(Operation::Attention, sizes, seed, |input, _| as_units(&layers::attention(&as_tokens(input)?)?));
    }

    #[test]
    fn activation(rows in 1..40usize, width in 1..200usize, seed: u64) {
        let mask = Dropout { seed }.block(0);
        compare(Operation::Activation(mask), (rows, TOKENS * width, 0), seed, |input, _| {
            input.gelu_erf()? * factors(mask, rows, TOKENS * width, input)?
        });
    }

    #[test]
    fn squash(rows in 1..40usize, classes in 1..20usize, seed: u64) {
        compare(Operation::Squash(Capsules::Primary), (rows, PRIMARY_UNITS, 0), seed, |input, _| {
            layers::primary_capsules(&as_tokens(input)?)?.flatten_from(1)
        });
        compare(Operation::Squash(Capsules::Class), (rows, classes * CLASS_SIZE, 0), seed, |input, _| {
            layers::squash(&input.reshape((rows, classes, CLASS_SIZE))?)?.flatten_from(1)
        });
    }

    #[test]
    fn routing(rows in 1..20usize, classes in 1..9usize, seed: u64) {
        let sizes = (rows, PRIMARY_UNITS, PRIMARY_UNITS * classes * CLASS_SIZE);
        compare(Operation::Routing { classes }, sizes, seed, |input, flat| {
            let weight = flat.reshape((PRIMARY_CAPSULES, PRIMARY_SIZE, ()))?;
            let votes = layers::votes(&input.reshape((rows, (), PRIMARY_SIZE))?, &weight)?;
            layers::coupling(&votes.detach())?.matmul(&votes)?.flatten_from(1)
        });
    }
}

#[test]
fn an_operation_refuses_a_shape_that_it_cannot_take() {
    let input = Tensor::zeros((1, 40, 16), candle_core::DType::F32, &Device::Cpu).unwrap();
    for operation in [Operation::Norm, Operation::Attention, Operation::Routing { classes: 2 }] {
        assert!(operation.apply(&input, None).unwrap_err().to_string().contains("cannot take"));
    }
}

/// `plain` takes `[row, unit]` and the flat parameters. Inputs range from small to large with the seed.
fn compare(
    operation: Operation,
    (rows, units, parameters): (usize, usize, usize),
    seed: u64,
    plain: impl Fn(&Tensor, &Tensor) -> Result<Tensor>,
) {
    let rng = &mut rng(seed);
    let mut draw = |count, scale: f32| normal(count, rng).iter().map(|value| value * scale).collect::<Vec<_>>();
    let input =
        Var::from_vec(draw(rows * units, [0.05, 1.0, 5.0][seed as usize % 3]), (rows, units), &Device::Cpu).unwrap();
    let flat = Var::from_vec(draw(parameters, 0.1), parameters, &Device::Cpu).unwrap();
    let fused = operation.apply(&into_shards(&input).unwrap(), (parameters > 0).then_some(&*flat)).unwrap();
    let outputs = [from_shards(&fused, rows).unwrap(), plain(&input, &flat).unwrap()];
    let incoming = Tensor::from_vec(draw(outputs[1].elem_count(), 1.0), outputs[1].shape(), &Device::Cpu).unwrap();
    let [actual, expected] = outputs.map(|output| {
        let gradients = (&output * &incoming).unwrap().sum_all().unwrap().backward().unwrap();
        let of_parameters = (parameters > 0).then(|| gradients.get(&flat).unwrap());
        [Some(&output), Some(gradients.get(&input).unwrap()), of_parameters]
            .map(|tensor| tensor.map(|tensor| join([tensor]).unwrap()))
    });
    for ((actual, expected), what) in
        actual.iter().zip(&expected).zip(["output", "input gradient", "parameter gradient"])
    {
        assert_close(what, actual.as_deref().unwrap_or_default(), expected.as_deref().unwrap_or_default(), 1e-4);
    }
}

fn as_tokens(units: &Tensor) -> Result<Tensor> {
    units.reshape((units.dim(0)?, (), TOKENS))?.transpose(1, 2)?.contiguous()
}

fn as_units(tokens: &Tensor) -> Result<Tensor> {
    tokens.transpose(1, 2)?.flatten_from(1)
}

/// Shards to their first `rows` as `[row, unit]`.
fn from_shards(shards: &Tensor, rows: usize) -> Result<Tensor> {
    shards.transpose(1, 2)?.flatten_to(1)?.narrow(0, 0, rows)
}
