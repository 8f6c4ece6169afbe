//! Builds a graph from formulas: each operation on a [`Value`] adds a node.

use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Range, Sub};

use crate::messages::{Attribute, FLOAT, GraphProto, INT64, Node, TensorProto, ValueInfo};

#[derive(Default)]
pub struct Graph {
    built: RefCell<GraphProto>,
    names: RefCell<Vec<String>>,
}

/// A tensor of the graph. Axis 0 counts windows, and reductions keep their axis with size 1.
#[derive(Clone, Copy)]
pub struct Value<'g> {
    pub graph: &'g Graph,
    number: usize,
}

impl Graph {
    /// `shape` is that of one window.
    pub fn input(&self, name: &str, shape: &[usize]) -> Value<'_> {
        self.built.borrow_mut().input.push(ValueInfo::per_window(name, shape));
        self.named(name.into())
    }

    pub fn output(&self, name: &str, shape: &[usize], value: Value) {
        self.push("Identity", &[value], &[self.named(name.into())], Vec::new());
        self.built.borrow_mut().output.push(ValueInfo::per_window(name, shape));
    }

    pub fn constant(&self, shape: &[usize], values: &[f32]) -> Value<'_> {
        let dims = shape.iter().map(|&size| size as i64).collect();
        self.store(TensorProto { dims, data_type: FLOAT, float_data: values.into(), ..TensorProto::default() })
    }

    pub fn matrix(&self, rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Value<'_> {
        let values: Vec<f32> =
            (0..rows * columns).map(|index| entry(index / columns, index % columns) as f32).collect();
        self.constant(&[rows, columns], &values)
    }

    pub fn finish(self) -> GraphProto {
        GraphProto { name: "capmatch".into(), ..self.built.into_inner() }
    }

    fn integers(&self, int64_data: Vec<i64>) -> Value<'_> {
        let dims = vec![int64_data.len() as i64];
        self.store(TensorProto { dims, data_type: INT64, int64_data, ..TensorProto::default() })
    }

    fn store(&self, tensor: TensorProto) -> Value<'_> {
        let value = self.fresh("constant");
        self.built.borrow_mut().initializer.push(TensorProto { name: value.name(), ..tensor });
        value
    }

    fn node(&self, operator: &str, inputs: &[Value], attributes: Vec<Attribute>) -> Value<'_> {
        let output = self.fresh(operator);
        self.push(operator, inputs, &[output], attributes);
        output
    }

    fn push(&self, operator: &str, inputs: &[Value], outputs: &[Value], attribute: Vec<Attribute>) {
        let [input, output] = [inputs, outputs].map(|values| values.iter().map(|value| value.name()).collect());
        self.built.borrow_mut().node.push(Node { input, output, op_type: operator.into(), attribute });
    }

    fn fresh(&self, stem: &str) -> Value<'_> {
        let number = self.names.borrow().len();
        self.named(format!("{stem}_{number}"))
    }

    fn named(&self, name: String) -> Value<'_> {
        let mut names = self.names.borrow_mut();
        names.push(name);
        Value { graph: self, number: names.len() - 1 }
    }
}

impl Value<'_> {
    pub fn concat(values: &[Self], axis: i64) -> Self {
        values[0].graph.node("Concat", values, vec![Attribute::integer("axis", axis)])
    }

    pub fn gather(self, axis: i64, indices: impl IntoIterator<Item = usize>) -> Self {
        let indices = self.graph.integers(indices.into_iter().map(|index| index as i64).collect());
        self.graph.node("Gather", &[self, indices], vec![Attribute::integer("axis", axis)])
    }

    pub fn slice(self, axis: i64, range: Range<usize>) -> Self {
        let [start, end, axis] = [range.start as i64, range.end as i64, axis].map(|one| self.graph.integers(vec![one]));
        self.graph.node("Slice", &[self, start, end, axis], Vec::new())
    }

    /// 0 keeps an axis's size, and -1 takes what is left.
    pub fn reshape(self, shape: &[i64]) -> Self {
        self.graph.node("Reshape", &[self, self.graph.integers(shape.into())], Vec::new())
    }

    /// To `[window, everything else]`.
    pub fn flatten(self) -> Self {
        self.reshape(&[0, -1])
    }

    pub fn transpose(self, order: &[i64]) -> Self {
        self.graph.node("Transpose", &[self], vec![Attribute::integers("perm", order)])
    }

    pub fn matmul(self, other: Self) -> Self {
        self.graph.node("MatMul", &[self, other], Vec::new())
    }

    /// Along the last axis, which holds `length` values, the least first.
    pub fn sort(self, length: usize) -> Self {
        let (count, outputs) =
            (self.graph.integers(vec![length as i64]), ["TopK", "order"].map(|stem| self.graph.fresh(stem)));
        self.graph.push("TopK", &[self, count], &outputs, vec![Attribute::integer("largest", 0)]);
        outputs[0]
    }

    pub fn softmax(self, axis: i64) -> Self {
        self.graph.node("Softmax", &[self], vec![Attribute::integer("axis", axis)])
    }

    pub fn clamp(self, least: f32, most: f32) -> Self {
        self.graph.node("Clip", &[self, self.scalar(least), self.scalar(most)], Vec::new())
    }

    pub fn mean(self, axis: i64) -> Self {
        self.reduce("ReduceMean", axis)
    }

    pub fn min(self, axis: i64) -> Self {
        self.reduce("ReduceMin", axis)
    }

    pub fn max(self, axis: i64) -> Self {
        self.reduce("ReduceMax", axis)
    }

    pub fn sum_of_squares(self, axis: i64) -> Self {
        self.reduce("ReduceSumSquare", axis)
    }

    pub fn square(self) -> Self {
        self * self
    }

    pub fn sqrt(self) -> Self {
        self.graph.node("Sqrt", &[self], Vec::new())
    }

    pub fn ln(self) -> Self {
        self.graph.node("Log", &[self], Vec::new())
    }

    pub fn abs(self) -> Self {
        self.graph.node("Abs", &[self], Vec::new())
    }

    pub fn erf(self) -> Self {
        self.graph.node("Erf", &[self], Vec::new())
    }

    fn reduce(self, operator: &str, axis: i64) -> Self {
        self.graph.node(operator, &[self], vec![Attribute::integers("axes", &[axis])])
    }

    fn scalar(self, value: f32) -> Self {
        self.graph.constant(&[], &[value])
    }

    fn name(self) -> String {
        self.graph.names.borrow()[self.number].clone()
    }
}

/// ONNX names these operators as Rust names their traits.
macro_rules! arithmetic {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator for Value<'_> {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.graph.node(stringify!($operator), &[self, other], Vec::new())
            }
        }

        impl $operator<f32> for Value<'_> {
            type Output = Self;

            fn $method(self, other: f32) -> Self {
                self.$method(self.scalar(other))
            }
        }
    )*};
}
arithmetic!(Add add, Sub sub, Mul mul, Div div);
