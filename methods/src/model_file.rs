//! The other networks in a model file.

use std::collections::BTreeMap;

use capmatch_learn::model_file::Header;
use capmatch_signals::WindowFormat;
use safetensors::{Dtype, SafeTensors};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::{Error, Result};

/// A network's tensors, and whatever else it needs to be rebuilt.
#[derive(Default)]
pub(crate) struct Stored {
    settings: Value,
    tensors: BTreeMap<String, (Vec<usize>, Vec<f32>)>,
}

impl Stored {
    pub fn new(settings: &impl Serialize) -> Self {
        Self { settings: json!(settings), tensors: BTreeMap::new() }
    }

    pub fn insert(&mut self, name: impl Into<String>, shape: &[usize], values: Vec<f32>) {
        assert_eq!(shape.iter().product::<usize>(), values.len(), "a tensor fills its shape");
        self.tensors.insert(name.into(), (shape.to_vec(), values));
    }

    pub fn settings<T: DeserializeOwned>(&self) -> Result<T> {
        T::deserialize(&self.settings).map_err(|reason| Error::damaged(format!("its network's settings: {reason}")))
    }

    /// The values, which are finite.
    pub fn tensor(&self, name: &str, shape: &[usize]) -> Result<&[f32]> {
        match self.tensors.get(name) {
            Some((found, values)) if found == shape => Ok(values),
            _ => Err(Error::damaged(format!("it has no tensor {name} with shape {shape:?}"))),
        }
    }

    pub fn is_finite(&self) -> bool {
        self.tensors.values().flat_map(|(_, values)| values).all(|value| value.is_finite())
    }
}

pub(crate) fn write(architecture: &str, classes: &[String], format: &WindowFormat, stored: &Stored) -> Vec<u8> {
    let network = Some(stored.settings.to_string());
    Header { architecture: architecture.into(), classes: classes.into(), format: format.clone(), network }
        .write(stored.tensors.iter().map(|(name, (shape, values))| (name.clone(), shape.clone(), &values[..])))
}

pub(crate) fn read(bytes: &[u8]) -> Result<(Vec<String>, WindowFormat, Stored)> {
    let Header { classes, format, network, .. } = Header::read(bytes)?;
    let settings = network.and_then(|text| serde_json::from_str(&text).ok());
    let settings = settings.ok_or_else(|| Error::damaged("its metadata has no valid \"network\""))?;
    let mut stored = Stored { settings, tensors: BTreeMap::new() };
    for (name, tensor) in SafeTensors::deserialize(bytes).map_err(Error::damaged)?.iter() {
        if tensor.dtype() != Dtype::F32 {
            return Err(Error::damaged(format!("its tensor {name} is not of 32-bit floats")));
        }
        let values = tensor.data().as_chunks().0.iter().copied().map(f32::from_le_bytes).collect();
        stored.insert(name, tensor.shape(), values);
    }
    match stored.is_finite() {
        true => Ok((classes, format, stored)),
        false => Err(Error::damaged("a weight is not a finite number")),
    }
}
