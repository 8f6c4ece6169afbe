//! The model file: safetensors, with the classes and the window's format as text in its metadata.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use capmatch_kernels::layout::Layout;
use capmatch_signals::{Describer, WindowFormat};
use safetensors::{Dtype, SafeTensors};
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::optimiser::floats;
use crate::{Architecture, Error, Model, Network, Result, Standardiser};

impl Model {
    /// Equal models give equal bytes. The header is written here because `safetensors` orders metadata at random.
    pub fn to_bytes(&self) -> Vec<u8> {
        let metadata = BTreeMap::from([
            ("format", FORMAT.to_string()),
            ("architecture", ARCHITECTURE.into()),
            ("classes", json!(self.classes).to_string()),
            ("channels", json!(self.format.channels).to_string()),
            ("rate_hz", json!(self.format.rate_hz).to_string()),
            ("window", self.format.length.to_string()),
            ("hop", self.format.hop.to_string()),
        ]);
        let weights = Layout::new(self.network.architecture()).tensors().into_iter();
        let weights = weights.map(|tensor| (tensor.name, tensor.shape, &self.network.parameters()[tensor.span]));
        let scales = [(MEAN, self.standardiser.mean()), (DEVIATION, self.standardiser.deviation())];
        let scales = scales.map(|(name, values)| (name.to_string(), vec![values.len()], values));

        let mut header = BTreeMap::from([("__metadata__".to_string(), json!(metadata))]);
        let mut data = Vec::new();
        for (name, shape, values) in weights.chain(scales) {
            let offsets = [data.len(), data.len() + 4 * values.len()];
            header.insert(name, json!({"data_offsets": offsets, "dtype": "F32", "shape": shape}));
            data.extend(values.iter().flat_map(|value| value.to_le_bytes()));
        }
        let mut header = json!(header).to_string().into_bytes();
        header.resize(header.len().next_multiple_of(8), b' ');
        [&(header.len() as u64).to_le_bytes()[..], &header, &data].concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        if bytes.first_chunk().is_some_and(|length| u64::from_le_bytes(*length) > MOST_HEADER_BYTES) {
            return Err(damaged("it does not start with a safetensors header"));
        }
        let (_, header) = SafeTensors::read_metadata(bytes).map_err(damaged)?;
        let metadata = header.metadata().as_ref().ok_or_else(|| damaged("it has no metadata"))?;
        check_kind(metadata)?;
        let (classes, format) = (read_classes(metadata)?, read_format(metadata)?);

        let tensors = SafeTensors::deserialize(bytes).map_err(damaged)?;
        let read = |name: &str, shape: &[usize]| match tensors.tensor(name) {
            Ok(tensor) if tensor.dtype() == Dtype::F32 && tensor.shape() == shape => Ok(floats(tensor.data())),
            _ => Err(damaged(format!("it has no tensor {name} of 32-bit floats with shape {shape:?}"))),
        };
        let architecture = Architecture { inputs: Describer::new(&format).len(), classes: classes.len() };
        let mut parameters = Vec::with_capacity(bytes.len() / 4);
        for tensor in Layout::new(architecture).tensors() {
            parameters.extend(read(&tensor.name, &tensor.shape)?);
        }
        let scale = |name| read(name, &[architecture.inputs]).map(Iterator::collect);
        let standardiser = Standardiser::from_parts(scale(MEAN)?, scale(DEVIATION)?).map_err(damaged)?;
        let network = Network::from_parameters(architecture, parameters).map_err(damaged)?;
        Ok(Self { network, standardiser, classes, format })
    }

    /// Replaces `path` whole or not at all, and never with a model that could not be loaded again.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let (path, bytes) = (path.as_ref(), self.to_bytes());
        Self::from_bytes(&bytes)?;
        write_whole(path, &bytes).map_err(|cause| Error::File { action: "write", path: path.into(), cause })
    }

    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        File::open(path)
            .and_then(|file| file.take(MOST_FILE_BYTES).read_to_end(&mut bytes))
            .map_err(|cause| Error::File { action: "read", path: path.into(), cause })?;
        Self::from_bytes(&bytes).map_err(|cause| Error::InFile { path: path.into(), cause: Box::new(cause) })
    }
}

/// Runs before any other field is read, because a newer file may mean anything by them.
fn check_kind(metadata: &HashMap<String, String>) -> Result<()> {
    match (field(metadata, "format")?, metadata.get("architecture")) {
        (found, _) if found > FORMAT => Err(Error::NewerFormat { what: "model", found, known: FORMAT }),
        (FORMAT, Some(name)) if name == ARCHITECTURE => Ok(()),
        (FORMAT, Some(name)) => Err(Error::UnknownArchitecture(name.chars().take(80).collect())),
        _ => Err(damaged("it names no format or architecture")),
    }
}

fn read_classes(metadata: &HashMap<String, String>) -> Result<Vec<String>> {
    let classes: Vec<String> = field(metadata, "classes")?;
    Network::check_classes(classes.len())?;
    match classes.iter().enumerate().any(|(index, class)| classes[..index].contains(class)) {
        true => Err(damaged("it names a class twice")),
        false => Ok(classes),
    }
}

fn read_format(metadata: &HashMap<String, String>) -> Result<WindowFormat> {
    let format = WindowFormat {
        channels: field(metadata, "channels")?,
        rate_hz: field(metadata, "rate_hz")?,
        length: field(metadata, "window")?,
        hop: field(metadata, "hop")?,
    };
    format.check().map_err(damaged)?;
    Ok(format)
}

fn field<T: DeserializeOwned>(metadata: &HashMap<String, String>, key: &str) -> Result<T> {
    let value = metadata.get(key).and_then(|text| serde_json::from_str(text).ok());
    value.ok_or_else(|| damaged(format!("its metadata has no valid {key:?}")))
}

fn damaged(reason: impl ToString) -> Error {
    Error::DamagedModel(reason.to_string().chars().filter(|character| !character.is_control()).take(200).collect())
}

fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // `File::create_new` gives the permissions of an ordinary file, where a temporary one would be private.
    let mut file = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}

const FORMAT: u32 = 1;
const ARCHITECTURE: &str = "capsule-transformer";
const MEAN: &str = "standardiser.mean";
const DEVIATION: &str = "standardiser.deviation";
const MOST_HEADER_BYTES: u64 = 1 << 20;
/// Several times the largest model; a longer file reads as cut short.
const MOST_FILE_BYTES: u64 = 64 << 20;
