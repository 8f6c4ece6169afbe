//! Just enough of an ONNX runtime, on candle. `benchmarks/onnx_agreement.py` asks the real one.

use std::collections::HashMap;

use candle_core::{Device, Result, Tensor};

use crate::messages::{FLOAT, GraphProto, Node, TensorProto};

pub fn run(graph: &GraphProto, input: Tensor) -> Vec<f32> {
    let mut values: HashMap<_, _> = graph.initializer.iter().map(|tensor| (&tensor.name, load(tensor))).collect();
    values.insert(&graph.input[0].name, input);
    for node in &graph.node {
        let inputs: Vec<&Tensor> = node.input.iter().map(|name| &values[name]).collect();
        let output = apply(node, &inputs).and_then(|output| output.contiguous());
        let output = output.unwrap_or_else(|error| panic!("{node:?}: {error}"));
        assert!(values.insert(&node.output[0], output).is_none(), "{node:?} reuses a name");
    }
    values[&graph.output[0].name].flatten_all().unwrap().to_vec1().unwrap()
}

fn load(tensor: &TensorProto) -> Tensor {
    let shape: Vec<usize> = tensor.dims.iter().map(|&size| size as usize).collect();
    match tensor.data_type {
        FLOAT => Tensor::from_slice(&tensor.float_data, shape, &Device::Cpu).unwrap(),
        _ => Tensor::from_slice(&tensor.int64_data, shape, &Device::Cpu).unwrap(),
    }
}

fn apply(node: &Node, inputs: &[&Tensor]) -> Result<Tensor> {
    let first = inputs[0];
    let attribute: Vec<i64> = node.attribute.iter().flat_map(|one| one.i.iter().chain(&one.ints)).copied().collect();
    let axes: Vec<usize> = attribute.iter().map(|axis| axis.rem_euclid(first.rank() as i64) as usize).collect();
    let integer = |input: usize| Ok::<_, candle_core::Error>(inputs[input].to_vec1::<i64>()?[0] as usize);
    match node.op_type.as_str() {
        "Abs" => first.abs(),
        "Add" => first.broadcast_add(inputs[1]),
        "Clip" => first.clamp(inputs[1].to_scalar::<f32>()?, inputs[2].to_scalar::<f32>()?),
        "Concat" => Tensor::cat(inputs, axes[0]),
        "Div" => first.broadcast_div(inputs[1]),
        "Erf" => first.erf(),
        "Gather" => first.index_select(inputs[1], axes[0]),
        "Identity" => Ok(first.clone()),
        "Log" => first.log(),
        "MatMul" => first.broadcast_matmul(inputs[1]),
        "Mul" => first.broadcast_mul(inputs[1]),
        "ReduceMax" => first.max_keepdim(axes[0]),
        "ReduceMean" => first.mean_keepdim(axes[0]),
        "ReduceMin" => first.min_keepdim(axes[0]),
        "ReduceSumSquare" => first.sqr()?.sum_keepdim(axes[0]),
        "Reshape" => reshape(first, &inputs[1].to_vec1()?),
        "Slice" => first.narrow(integer(3)?, integer(1)?, integer(2)? - integer(1)?),
        "Softmax" => candle_nn::ops::softmax(first, axes[0]),
        "Sqrt" => first.sqrt(),
        "Sub" => first.broadcast_sub(inputs[1]),
        "TopK" => first.sort_last_dim(attribute == [0])?.0.narrow(first.rank() - 1, 0, integer(1)?),
        "Transpose" => first.permute(axes),
        other => panic!("{other} is not known here"),
    }
}

fn reshape(tensor: &Tensor, shape: &[i64]) -> Result<Tensor> {
    let stated =
        |(axis, &size): (usize, &i64)| if size == 0 { tensor.dims()[axis] } else { size.unsigned_abs() as usize };
    let mut sizes: Vec<usize> = shape.iter().enumerate().map(stated).collect();
    if let Some(axis) = shape.iter().position(|&size| size == -1) {
        sizes[axis] = tensor.elem_count() / sizes.iter().product::<usize>();
    }
    tensor.reshape(sizes)
}
