//! What every network's file shares: safetensors, with the classes and the window's format as text in its metadata.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use capmatch_signals::WindowFormat;
use safetensors::SafeTensors;
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::{Error, Network, Result};

pub struct Header {
    pub architecture: String,
    pub classes: Vec<String>,
    pub format: WindowFormat,
    /// Whatever else the network needs to be rebuilt, as JSON.
    pub network: Option<String>,
}

impl Header {
    pub fn read(bytes: &[u8]) -> Result<Self> {
        if bytes.first_chunk().is_some_and(|length| u64::from_le_bytes(*length) > MOST_HEADER_BYTES) {
            return Err(Error::damaged("it does not start with a safetensors header"));
        }
        let (_, header) = SafeTensors::read_metadata(bytes).map_err(Error::damaged)?;
        let metadata = header.metadata().as_ref().ok_or_else(|| Error::damaged("it has no metadata"))?;
        // Before any other field is read, because a newer file may mean anything by them.
        let architecture = match (field(metadata, "format")?, metadata.get("architecture")) {
            (found, _) if found > FORMAT => return Err(Error::NewerFormat { what: "model", found, known: FORMAT }),
            (FORMAT, Some(name)) => name.chars().take(80).collect(),
            _ => return Err(Error::damaged("it names no format or architecture")),
        };
        let classes: Vec<String> = field(metadata, "classes")?;
        Network::check_classes(classes.len())?;
        if BTreeSet::from_iter(&classes).len() < classes.len() {
            return Err(Error::damaged("it names a class twice"));
        }
        let format = WindowFormat {
            channels: field(metadata, "channels")?,
            rate_hz: field(metadata, "rate_hz")?,
            length: field(metadata, "window")?,
            hop: field(metadata, "hop")?,
        };
        format.check().map_err(Error::damaged)?;
        Ok(Self { architecture, classes, format, network: metadata.get("network").cloned() })
    }

    /// The whole file, from each tensor's name, shape and values. `safetensors` would order the metadata at random.
    pub fn write<'a>(self, tensors: impl Iterator<Item = (String, Vec<usize>, &'a [f32])>) -> Vec<u8> {
        let mut metadata = BTreeMap::from([
            ("format", FORMAT.to_string()),
            ("architecture", self.architecture),
            ("classes", json!(self.classes).to_string()),
            ("channels", json!(self.format.channels).to_string()),
            ("rate_hz", json!(self.format.rate_hz).to_string()),
            ("window", self.format.length.to_string()),
            ("hop", self.format.hop.to_string()),
        ]);
        metadata.extend(self.network.map(|network| ("network", network)));
        let mut header = BTreeMap::from([("__metadata__".to_string(), json!(metadata))]);
        let mut data = Vec::new();
        for (name, shape, values) in tensors {
            let offsets = [data.len(), data.len() + 4 * values.len()];
            header.insert(name, json!({"data_offsets": offsets, "dtype": "F32", "shape": shape}));
            data.extend(values.iter().flat_map(|value| value.to_le_bytes()));
        }
        let mut header = json!(header).to_string().into_bytes();
        header.resize(header.len().next_multiple_of(8), b' ');
        [&(header.len() as u64).to_le_bytes()[..], &header, &data].concat()
    }
}

pub fn load<T>(path: &Path, most_megabytes: u64, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    let (mut bytes, inside) = (Vec::new(), path.join(NAME));
    if inside.is_file() {
        return Err(Error::Folder { model: inside });
    }
    if path.metadata().is_ok_and(|file| file.len() > most_megabytes << 20) {
        return Err(Error::TooLarge { path: path.into(), most_megabytes });
    }
    File::open(path)
        .and_then(|file| file.take(most_megabytes << 20).read_to_end(&mut bytes))
        .map_err(|cause| Error::File { action: "read", path: path.into(), cause })?;
    parse(&bytes).map_err(|cause| Error::InFile { path: path.into(), cause: Box::new(cause) })
}

/// Replaces `path` whole or not at all.
pub fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // `File::create_new` gives the permissions of an ordinary file, where a temporary one would be private.
    let mut file = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}

fn field<T: DeserializeOwned>(metadata: &HashMap<String, String>, key: &str) -> Result<T> {
    let value = metadata.get(key).and_then(|text| serde_json::from_str(text).ok());
    value.ok_or_else(|| Error::damaged(format!("its metadata has no valid {key:?}")))
}

/// Of the model in a run's folder.
pub const NAME: &str = "model.safetensors";
const FORMAT: u32 = 1;
const MOST_HEADER_BYTES: u64 = 1 << 20;
