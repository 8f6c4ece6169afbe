//! The model file of any network: safetensors, with the same metadata as the default network's.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use capmatch_learn::Network;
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

/// The header is written here because `safetensors` orders metadata at random.
pub(crate) fn write(architecture: &str, classes: &[String], format: &WindowFormat, stored: &Stored) -> Vec<u8> {
    let metadata = BTreeMap::from([
        ("format", FORMAT.to_string()),
        ("architecture", architecture.into()),
        ("classes", json!(classes).to_string()),
        ("channels", json!(format.channels).to_string()),
        ("rate_hz", json!(format.rate_hz).to_string()),
        ("window", format.length.to_string()),
        ("hop", format.hop.to_string()),
        ("network", stored.settings.to_string()),
    ]);
    let mut header = BTreeMap::from([("__metadata__", json!(metadata))]);
    let mut data = Vec::new();
    for (name, (shape, values)) in &stored.tensors {
        let offsets = [data.len(), data.len() + 4 * values.len()];
        header.insert(name, json!({"data_offsets": offsets, "dtype": "F32", "shape": shape}));
        data.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }
    let mut header = json!(header).to_string().into_bytes();
    header.resize(header.len().next_multiple_of(8), b' ');
    [&(header.len() as u64).to_le_bytes()[..], &header, &data].concat()
}

pub(crate) fn read(bytes: &[u8]) -> Result<(Vec<String>, WindowFormat, Stored)> {
    let (_, header) = SafeTensors::read_metadata(bytes).map_err(Error::damaged)?;
    let metadata = header.metadata().as_ref().ok_or_else(|| Error::damaged("it has no metadata"))?;
    let found = field(metadata, "format")?;
    if found > FORMAT {
        return Err(capmatch_learn::Error::NewerFormat { what: "model", found, known: FORMAT }.into());
    }
    let classes: Vec<String> = field(metadata, "classes")?;
    if !(1..=Network::MOST_CLASSES).contains(&classes.len()) || BTreeSet::from_iter(&classes).len() < classes.len() {
        return Err(Error::damaged("it names no class, too many, or one twice"));
    }
    let format = WindowFormat {
        channels: field(metadata, "channels")?,
        rate_hz: field(metadata, "rate_hz")?,
        length: field(metadata, "window")?,
        hop: field(metadata, "hop")?,
    };
    format.check().map_err(Error::damaged)?;
    let mut stored = Stored { settings: field(metadata, "network")?, tensors: BTreeMap::new() };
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

fn field<T: DeserializeOwned>(metadata: &HashMap<String, String>, key: &str) -> Result<T> {
    let value = metadata.get(key).and_then(|text| serde_json::from_str(text).ok());
    value.ok_or_else(|| Error::damaged(format!("its metadata has no valid {key:?}")))
}

const FORMAT: u32 = 1;
