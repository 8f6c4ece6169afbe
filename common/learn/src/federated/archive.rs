//! A versioned safetensors container of named parts, for lessons and the teacher's state.

use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::MethodError;

const FORMAT: &str = "format";

#[derive(Default)]
pub struct ArchiveWriter {
    parts: Vec<(&'static str, Vec<u8>)>,
}

pub struct Archive<'a> {
    what: &'static str,
    parts: SafeTensors<'a>,
}

impl ArchiveWriter {
    pub fn new(format: u32) -> Self {
        Self::default().json(FORMAT, &format)
    }

    pub fn bytes(mut self, name: &'static str, bytes: Vec<u8>) -> Self {
        self.parts.push((name, bytes));
        self
    }

    pub fn numbers(self, name: &'static str, numbers: &[f32]) -> Self {
        self.bytes(name, numbers.iter().flat_map(|number| number.to_le_bytes()).collect())
    }

    pub fn json(self, name: &'static str, value: &impl Serialize) -> Self {
        self.bytes(name, serde_json::to_vec(value).expect("settings have text keys"))
    }

    pub fn finish(self) -> Vec<u8> {
        let views = self.parts.iter().map(|(name, bytes)| {
            (*name, TensorView::new(Dtype::U8, vec![bytes.len()], bytes).expect("the shape is the length"))
        });
        safetensors::serialize(views, None).expect("a few short names fit the header")
    }
}

impl<'a> Archive<'a> {
    /// `what` names the content in errors.
    pub fn open(what: &'static str, bytes: &'a [u8], newest: u32) -> Result<Self, MethodError> {
        let parts =
            SafeTensors::deserialize(bytes).map_err(|error| MethodError::Damaged { what, cause: error.to_string() })?;
        let archive = Self { what, parts };
        match archive.json(FORMAT)? {
            found if found > newest => Err(MethodError::Newer { what, found, newest }),
            _ => Ok(archive),
        }
    }

    pub fn bytes(&self, name: &str) -> Result<&'a [u8], MethodError> {
        self.parts.tensor(name).map(|part| part.data()).map_err(|_| self.damaged(format!("it has no {name}")))
    }

    /// Exactly `count` finite numbers.
    pub fn numbers(&self, name: &str, count: usize) -> Result<Vec<f32>, MethodError> {
        let (words, rest) = self.bytes(name)?.as_chunks();
        let numbers: Vec<f32> = words.iter().copied().map(f32::from_le_bytes).collect();
        if numbers.len() != count || !rest.is_empty() || !numbers.iter().all(|number| number.is_finite()) {
            return Err(self.damaged(format!("its {name} is not {count} finite numbers")));
        }
        Ok(numbers)
    }

    pub fn json<T: DeserializeOwned>(&self, name: &str) -> Result<T, MethodError> {
        serde_json::from_slice(self.bytes(name)?).map_err(|error| self.damaged(format!("its {name}: {error}")))
    }

    fn damaged(&self, cause: String) -> MethodError {
        MethodError::Damaged { what: self.what, cause }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_read_back_and_wrong_ones_are_refused() {
        let bytes = ArchiveWriter::new(1).numbers("good", &[1.5, -2.0]).numbers("bad", &[f32::NAN]).finish();
        let archive = Archive::open("lesson", &bytes, 1).unwrap();
        assert_eq!(archive.numbers("good", 2).unwrap(), [1.5, -2.0]);
        assert!(archive.numbers("good", 3).is_err());
        assert!(archive.numbers("bad", 1).is_err());
        assert!(archive.bytes("absent").is_err());
        assert!(matches!(Archive::open("lesson", &bytes, 0), Err(MethodError::Newer { found: 1, .. })));
        for length in 0..bytes.len() {
            assert!(Archive::open("lesson", &bytes[..length], 1).is_err());
        }
    }
}
