//! The default network in a model file.

use std::path::Path;

use capmatch_kernels::layout::Layout;
use capmatch_signals::Describer;
use safetensors::{Dtype, SafeTensors};

use crate::model_file::{self, Header};
use crate::optimiser::floats;
use crate::{Architecture, Error, Model, Network, Result, Standardiser};

impl Model {
    /// Equal models give equal bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let weights = Layout::new(self.network.architecture()).tensors().into_iter();
        let weights = weights.map(|tensor| (tensor.name, tensor.shape, &self.network.parameters()[tensor.span]));
        let scales = [(MEAN, self.standardiser.mean()), (DEVIATION, self.standardiser.deviation())];
        let scales = scales.map(|(name, values)| (name.to_string(), vec![values.len()], values));
        let (classes, format) = (self.classes.clone(), self.format.clone());
        Header { architecture: ARCHITECTURE.into(), classes, format, network: None }.write(weights.chain(scales))
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let Header { architecture, classes, format, .. } = Header::read(bytes)?;
        if architecture != ARCHITECTURE {
            return Err(Error::UnknownArchitecture(architecture));
        }
        let tensors = SafeTensors::deserialize(bytes).map_err(Error::damaged)?;
        let read = |name: &str, shape: &[usize]| match tensors.tensor(name) {
            Ok(tensor) if tensor.dtype() == Dtype::F32 && tensor.shape() == shape => Ok(floats(tensor.data())),
            _ => Err(Error::damaged(format!("it has no tensor {name} of 32-bit floats with shape {shape:?}"))),
        };
        let architecture = Architecture { inputs: Describer::new(&format).len(), classes: classes.len() };
        let mut parameters = Vec::with_capacity(bytes.len() / 4);
        for tensor in Layout::new(architecture).tensors() {
            parameters.extend(read(&tensor.name, &tensor.shape)?);
        }
        let scale = |name| read(name, &[architecture.inputs]).map(Iterator::collect);
        let standardiser = Standardiser::from_parts(scale(MEAN)?, scale(DEVIATION)?).map_err(Error::damaged)?;
        let network = Network::from_parameters(architecture, parameters).map_err(Error::damaged)?;
        Ok(Self { network, standardiser, classes, format })
    }

    /// Replaces `path` whole or not at all, and never with a model that could not be loaded again.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let (path, bytes) = (path.as_ref(), self.to_bytes());
        Self::from_bytes(&bytes)?;
        model_file::write_whole(path, &bytes).map_err(|cause| Error::File { action: "write", path: path.into(), cause })
    }

    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        model_file::load(path.as_ref(), MOST_MEGABYTES, Self::from_bytes)
    }
}

const ARCHITECTURE: &str = "capsule-transformer";
const MEAN: &str = "standardiser.mean";
const DEVIATION: &str = "standardiser.deviation";
/// Several times the largest model.
const MOST_MEGABYTES: u64 = 64;
