//! Where training runs.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Result};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Device {
    /// The fused kernels.
    #[default]
    Cpu,
    /// Plain tensor operations on the CPU: the code that CUDA runs, and the oracle of the fused kernels.
    Plain,
    Cuda(usize),
}

impl Device {
    /// The first GPU if there is one that this build can use, otherwise the CPU.
    pub fn auto() -> Self {
        if Self::Cuda(0).open().is_ok() { Self::Cuda(0) } else { Self::Cpu }
    }

    pub(crate) fn open(self) -> Result<candle_core::Device> {
        match self {
            Self::Cpu | Self::Plain => Ok(candle_core::Device::Cpu),
            Self::Cuda(_) if !cfg!(feature = "cuda") => Err(Error::BuiltWithoutCuda),
            Self::Cuda(ordinal) => candle_core::Device::new_cuda(ordinal)
                .map_err(|error| Error::CudaUnavailable { ordinal, reason: error.to_string() }),
        }
    }
}

/// Parses `auto`, `cpu`, `cuda` or `cuda:N`. A GPU that is not there is refused at once, before any work.
impl FromStr for Device {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let device = match text {
            "auto" => Self::auto(),
            "cpu" => Self::Cpu,
            "cuda" => Self::Cuda(0),
            _ => {
                let ordinal = text.strip_prefix("cuda:").and_then(|ordinal| ordinal.parse::<u16>().ok());
                Self::Cuda(ordinal.ok_or_else(|| Error::UnknownDevice(text.into()))?.into())
            }
        };
        device.open().map(|_| device)
    }
}

impl fmt::Display for Device {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cpu => formatter.write_str("cpu"),
            Self::Plain => formatter.write_str("cpu (plain tensor operations)"),
            Self::Cuda(ordinal) => write!(formatter, "cuda:{ordinal}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_parse_and_anything_else_lists_the_choices() {
        assert_eq!("cpu".parse::<Device>().unwrap(), Device::Cpu);
        assert!("auto".parse::<Device>().is_ok());
        for text in ["gpu", "", "cuda:", "cuda:-1", "cuda:99999999999"] {
            assert!(text.parse::<Device>().unwrap_err().to_string().contains("auto, cpu, cuda"), "{text}");
        }
    }

    #[test]
    fn a_missing_gpu_is_refused_with_advice() {
        assert!("cuda:999".parse::<Device>().unwrap_err().to_string().contains("--device cpu"));
    }
}
