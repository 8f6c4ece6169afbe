//! The plain path's gradients against finite differences, in double precision and with several rows.

use candle_core::{DType, Device, Result, Tensor, Var};
use capmatch_kernels::dropout::Dropout;
use capmatch_kernels::layout::Layout;

use super::{Case, normal, rng};
use crate::Architecture;
use crate::plain::{Outputs, encode, layers, losses};

#[test]
fn every_layer_matches_finite_differences() {
    check(&random(&[&[3, 4, 5], &[7, 5], &[7]]), |x| layers::linear(&x[0], &[x[1].clone(), x[2].clone()]));
    check(&random(&[&[3, 4, 6], &[6], &[6]]), |x| layers::norm(&x[0], &[x[1].clone(), x[2].clone()]));
    check(&random(&[&[3, 4, 48]]), |x| layers::attention(&x[0]));
    check(&random(&[&[3, 4, 6]]), |x| x[0].gelu_erf());
    check(&random(&[&[3, 4, 16]]), |x| layers::primary_capsules(&x[0]));
    check(&random(&[&[3, 5, 8], &[5, 8, 32]]), |x| layers::votes(&x[0], &x[1]));
    check(&random(&[&[3, 2, 5, 16]]), |x| layers::coupling(&x[0]));
    check(&random(&[&[3, 2, 5, 16], &[3, 2, 1, 5]]), |x| layers::class_capsules(&x[0], &x[1]));
    check(&random(&[&[3, 2, 16]]), |x| layers::length(&x[0]));
}

#[test]
fn every_loss_matches_finite_differences() {
    check(&random(&[&[5, 3], &[5, 3], &[5, 1]]), |x| losses::margin(&x[0], &x[1], &x[2]));
    check(&random(&[&[3, 9], &[3, 9]]), |x| losses::distillation(&x[0], &x[1]));
    check(&random(&[&[3, 9], &[3, 9]]), |x| losses::contrastive(&x[0], &x[1]));
}

#[test]
fn losses_match_cases_worked_by_hand() {
    let matrix = |values: &[f32], rows| Tensor::from_slice(values, (rows, ()), &Device::Cpu).unwrap();
    let is = |loss: Result<Tensor>, expected: f32| {
        assert!((loss.unwrap().to_scalar::<f32>().unwrap() - expected).abs() < 1e-6)
    };
    let (lengths, targets) = (matrix(&[0.5, 0.3, 0.0, 0.95], 2), matrix(&[1.0, 0.0, 0.0, 1.0], 2));
    is(losses::margin(&lengths, &targets, &matrix(&[3.0, 1.0], 2)), 3.0 * (0.16 + 0.5 * 0.04) / 2.0);
    is(losses::distillation(&matrix(&[2.0, 0.0, 5.0, 0.0], 2), &targets), (0.0 + 2.0) / 2.0);
    is(losses::contrastive(&matrix(&[2.0, 0.0, 0.0, 5.0], 2), &targets), (1.0 + (-1.0f32).exp()).ln());
}

/// No gradient flows through the coupling, so the differences hold it still too.
#[test]
fn every_tensor_of_the_network_has_a_gradient_that_matches_finite_differences() {
    let architecture = Architecture { inputs: 7, classes: 3 };
    let case = Case::new(architecture, 3, 2, 0);
    let tensors = Layout::new(architecture).tensors().into_iter();
    let weights: Vec<_> =
        tensors.map(|tensor| double(&case.network.parameters()[tensor.span], &tensor.shape)).collect();
    let rows = double(&case.rows, &[3, 7]);
    let votes = |weights: &[Tensor]| -> Result<_> {
        let (tokens, blocks) = encode(weights, &rows, Some(Dropout { seed: 0 }))?;
        Ok((layers::votes(&layers::primary_capsules(&tokens)?, &weights[weights.len() - 1])?, blocks))
    };
    let coupling = layers::coupling(&votes(&weights).unwrap().0).unwrap();
    check(&weights, |weights| {
        let (votes, blocks) = votes(weights)?;
        let capsules = layers::class_capsules(&votes, &coupling)?;
        let outputs = Outputs { lengths: layers::length(&capsules)?, blocks, capsules: capsules.flatten_from(1)? };
        Ok(losses::objective(&outputs, &case.batch())?.0)
    });
}

/// Compares the slope of a random mix of the outputs, along a random direction in each input.
#[track_caller]
fn check(inputs: &[Tensor], function: impl Fn(&[Tensor]) -> Result<Tensor>) {
    const STEP: f64 = 1e-7;
    let rng = &mut rng(1);
    let mut random_like = |tensor: &Tensor| double(&normal(tensor.elem_count(), rng), tensor.dims());
    let dot = |left: &Tensor, right: &Tensor| (left * right).unwrap().sum_all().unwrap();
    let variables: Vec<_> = inputs.iter().map(|input| Var::from_tensor(input).unwrap().into_inner()).collect();
    let output = function(&variables).unwrap();
    let mix = random_like(&output);
    let gradients = dot(&output, &mix).backward().unwrap();
    for (index, variable) in variables.iter().enumerate() {
        let direction = random_like(variable);
        let [ahead, behind] = [STEP, -STEP].map(|step| {
            let mut moved = inputs.to_vec();
            moved[index] = (&inputs[index] + &direction * step).unwrap();
            dot(&function(&moved).unwrap(), &mix).to_scalar::<f64>().unwrap()
        });
        let expected = (ahead - behind) / (2.0 * STEP);
        let actual: f64 = dot(gradients.get(variable).expect("a gradient"), &direction).to_scalar().unwrap();
        assert!((actual - expected).abs() < 1e-4 * expected.abs(), "input {index}: {actual} against {expected}");
    }
}

fn random(shapes: &[&[usize]]) -> Vec<Tensor> {
    let rng = &mut rng(0);
    shapes.iter().map(|shape| double(&normal(shape.iter().product(), rng), shape)).collect()
}

fn double(values: &[f32], shape: &[usize]) -> Tensor {
    Tensor::from_slice(values, shape, &Device::Cpu).unwrap().to_dtype(DType::F64).unwrap()
}
