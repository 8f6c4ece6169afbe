//! Named tensors, drawn from a seed or read from a model file.

use std::collections::BTreeMap;

use candle_core::{Device, Tensor, Var};
use rand::RngExt;
use rand::rngs::ChaCha20Rng;

use crate::Result;
use crate::model_file::Stored;

/// Where a network's numbers come from. candle's own generator cannot be seeded.
pub enum Source<'a> {
    Fresh(Box<ChaCha20Rng>),
    File(&'a Stored),
}

impl Source<'_> {
    pub fn fresh(rng: ChaCha20Rng) -> Self {
        Self::Fresh(Box::new(rng))
    }
}

/// A fresh tensor's values.
#[derive(Clone, Copy)]
pub enum Start<'a> {
    /// Uniform, with the variance `1 / inputs`.
    Random {
        inputs: usize,
    },
    Repeated(&'a [f32]),
}

#[derive(Default)]
pub struct Weights(BTreeMap<String, Var>);

impl Weights {
    pub fn add(&mut self, source: &mut Source, name: String, shape: &[usize], start: Start) -> Result<Tensor> {
        let count = shape.iter().product();
        let values = match (source, start) {
            (Source::File(stored), _) => stored.tensor(&name, shape)?.to_vec(),
            (Source::Fresh(_), Start::Repeated(values)) => values.iter().copied().cycle().take(count).collect(),
            (Source::Fresh(rng), Start::Random { inputs }) => {
                let bound = (3.0 / inputs as f32).sqrt();
                (0..count).map(|_| rng.random_range(-bound..bound)).collect()
            }
        };
        let variable = Var::from_vec(values, shape, &Device::Cpu)?;
        self.0.insert(name, variable.clone());
        Ok(variable.into_inner())
    }

    pub fn variables(&self) -> impl Iterator<Item = &Var> {
        self.0.values()
    }

    pub fn store(&self, stored: &mut Stored) -> Result<()> {
        for (name, variable) in &self.0 {
            stored.insert(name, variable.dims(), variable.flatten_all()?.to_vec1()?);
        }
        Ok(())
    }
}
