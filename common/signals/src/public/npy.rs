//! NumPy's `.npy` files: numbers of any common type, or text.

use std::io::{self, Read};

use npyz::{DType, Deserialize, NpyFile, NpyHeader, Order, TypeChar};

use crate::Fault;
use crate::files::Source;

/// An array whose header agrees with its size.
pub(super) struct Array {
    header: NpyHeader,
    bytes: Vec<u8>,
    kind: (TypeChar, u64),
}

impl Array {
    pub fn read(source: &Source) -> Result<Self, Fault> {
        let mut file = source.open()?;
        // npyz parses the header as Python, however long or deeply nested it is. A plain array's is neither.
        let mut start = Vec::new();
        file.by_ref().take(LONGEST_HEADER).read_to_end(&mut start)?;
        let text = match &start[..] {
            [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _, low, high, rest @ ..]
            | [0x93, b'N', b'U', b'M', b'P', b'Y', 2 | 3, _, low, high, 0, 0, rest @ ..] => {
                rest.get(..u16::from_le_bytes([*low, *high]).into())
            }
            _ => None,
        };
        if text.is_none_or(|text| text.iter().filter(|byte| b"([{".contains(byte)).count() > 2) {
            return Err(not_plain());
        }
        let mut rest = &start[..];
        let header = NpyHeader::from_reader(&mut rest)?;
        let DType::Plain(kind) = header.dtype() else { return Err(not_plain()) };
        let width =
            kind.num_bytes().filter(|&width| width > 0 && !header.uses_pickled_array()).ok_or_else(not_plain)?;
        let size = header.shape().iter().try_fold(width as u64, |size, &length| size.checked_mul(length));
        let size =
            size.filter(|&size| size <= LARGEST).ok_or(Fault::Limit { what: "the array's size", limit: "2 GB" })?;
        let mut bytes = Vec::new();
        if rest.chain(file).take(size + 1).read_to_end(&mut bytes)? as u64 != size {
            return Err(Fault::Damaged("its size is not what its header says".into()));
        }
        Ok(Self { header, bytes, kind: (kind.type_char(), kind.size_field()) })
    }

    pub fn shape(&self) -> Vec<usize> {
        self.header.shape().iter().map(|&length| length as usize).collect()
    }

    /// How far apart neighbours along each axis lie among the values.
    pub fn strides(&self) -> Vec<usize> {
        let shape = self.shape();
        let faster = |axis: usize| if self.header.order() == Order::C { &shape[axis + 1..] } else { &shape[..axis] };
        (0..shape.len()).map(|axis| faster(axis).iter().product()).collect()
    }

    pub fn is_text(&self) -> bool {
        matches!(self.kind.0, TypeChar::UnicodeStr | TypeChar::ByteStr)
    }

    /// In stored order, each passed through `convert`.
    pub fn numbers<T>(&self, convert: impl Fn(f64) -> T) -> Result<Vec<T>, Fault> {
        match self.kind {
            (TypeChar::Float, 4) => self.map(|value: f32| convert(value.into())),
            (TypeChar::Float, 8) => self.map(convert),
            (TypeChar::Int, 1) => self.map(|value: i8| convert(value.into())),
            (TypeChar::Int, 2) => self.map(|value: i16| convert(value.into())),
            (TypeChar::Int, 4) => self.map(|value: i32| convert(value.into())),
            (TypeChar::Int, 8) => self.map(|value: i64| convert(value as f64)),
            (TypeChar::Uint, 1) => self.map(|value: u8| convert(value.into())),
            (TypeChar::Uint, 2) => self.map(|value: u16| convert(value.into())),
            (TypeChar::Uint, 4) => self.map(|value: u32| convert(value.into())),
            (TypeChar::Uint, 8) => self.map(|value: u64| convert(value as f64)),
            _ => Err(Fault::Unreadable("its values are not integers, float32 or float64; use astype first".into())),
        }
    }

    /// Text as it is, and numbers written out.
    pub fn names(&self) -> Result<Vec<String>, Fault> {
        if self.is_text() {
            self.map(|name: String| name.trim().into())
        } else {
            self.numbers(|value| value.to_string())
        }
    }

    fn map<Stored: Deserialize, T>(&self, convert: impl Fn(Stored) -> T) -> Result<Vec<T>, Fault> {
        let values = NpyFile::with_header(self.header.clone(), &self.bytes[..]).data().map_err(|_| not_plain())?;
        Ok(values.map(|value| value.map(&convert)).collect::<io::Result<_>>()?)
    }
}

fn not_plain() -> Fault {
    Fault::Unreadable("this is no plain NumPy array; objects, which are pickled, and records are not read".into())
}

const LONGEST_HEADER: u64 = 1024;
const LARGEST: u64 = 2 << 30;
