//! One numeric matrix from a MATLAB file of level 5, as MathWorks' "MAT-File Format" lays it out.
//!
//! The `matfile` crate would inflate a variable without any limit.

use std::io::Read;

use flate2::read::ZlibDecoder;

use crate::Fault;

/// The columns of the variable called `name`.
pub(super) fn columns(file: impl Read, name: &str) -> Result<Vec<Vec<f32>>, Fault> {
    let mut allowance = LARGEST;
    let bytes = read_within(file, &mut allowance)?;
    let Some(mut rest) = bytes.get(124..).and_then(|rest| rest.strip_prefix(b"\x00\x01IM")) else {
        return Err(Fault::Unreadable("this is no little-endian MATLAB 5 file; save it again with -v7".into()));
    };
    while !rest.is_empty() {
        let inflated;
        let mut element = take_element(&mut rest)?;
        if element.kind == COMPRESSED {
            inflated = read_within(ZlibDecoder::new(element.bytes), &mut allowance)?;
            element = take_element(&mut &inflated[..])?;
        }
        if element.kind == MATRIX
            && let Some(columns) = matrix_if_named(element.bytes, name)?
        {
            return Ok(columns);
        }
    }
    Err(Fault::Unreadable(format!("it has no variable named {name}")))
}

struct Element<'a> {
    kind: u32,
    bytes: &'a [u8],
}

fn take_element<'a>(rest: &mut &'a [u8]) -> Result<Element<'a>, Fault> {
    let cut_short = || Fault::Damaged("a variable runs past its end".into());
    let (tag, after) = rest.split_first_chunk::<8>().ok_or_else(cut_short)?;
    let [kind, size] = [0, 1].map(|word| u32::from_le_bytes(tag.as_chunks().0[word]));
    // Up to four bytes are kept in the tag itself, with their count in the upper half of its first word.
    if kind >> 16 != 0 {
        *rest = after;
        return Ok(Element { kind: kind & 0xffff, bytes: tag[4..].get(..kind as usize >> 16).ok_or_else(cut_short)? });
    }
    let bytes = after.get(..size as usize).ok_or_else(cut_short)?;
    let padded = if kind == COMPRESSED { bytes.len() } else { bytes.len().next_multiple_of(8) };
    *rest = after.get(padded..).unwrap_or_default();
    Ok(Element { kind, bytes })
}

fn matrix_if_named(mut rest: &[u8], name: &str) -> Result<Option<Vec<Vec<f32>>>, Fault> {
    let (_flags, shape) = (take_element(&mut rest)?, take_element(&mut rest)?);
    if take_element(&mut rest)?.bytes != name.as_bytes() {
        return Ok(None);
    }
    let Element { kind, bytes } = take_element(&mut rest)?;
    // MATLAB stores whole numbers in the narrowest type that holds them.
    let values = match kind {
        1 => decode(bytes, |bytes| i8::from_le_bytes(bytes).into()),
        2 => decode(bytes, |bytes| u8::from_le_bytes(bytes).into()),
        3 => decode(bytes, |bytes| i16::from_le_bytes(bytes).into()),
        4 => decode(bytes, |bytes| u16::from_le_bytes(bytes).into()),
        5 => decode(bytes, |bytes| i32::from_le_bytes(bytes) as f32),
        7 => decode(bytes, f32::from_le_bytes),
        9 => decode(bytes, |bytes| f64::from_le_bytes(bytes) as f32),
        _ => Vec::new(),
    };
    let shape: Vec<u64> = shape.bytes.as_chunks().0.iter().map(|&size| u32::from_le_bytes(size).into()).collect();
    match shape[..] {
        [rows @ (1..), columns @ ..=64] if rows * columns == values.len() as u64 => {
            let usable = |&value: &f32| if value.abs() < 1e9 { value } else { f32::NAN };
            Ok(Some(values.chunks(rows as usize).map(|column| column.iter().map(usable).collect()).collect()))
        }
        _ => Err(Fault::Unreadable(format!("its {name} is not a matrix of numbers with a column for each channel"))),
    }
}

fn decode<const WIDTH: usize>(bytes: &[u8], number: impl Fn([u8; WIDTH]) -> f32) -> Vec<f32> {
    bytes.as_chunks().0.iter().map(|&bytes| number(bytes)).collect()
}

fn read_within(stream: impl Read, allowance: &mut u64) -> Result<Vec<u8>, Fault> {
    let mut bytes = Vec::new();
    let count = stream.take(*allowance + 1).read_to_end(&mut bytes)?;
    let too_large = Fault::Limit { what: "the unpacked size of a MATLAB file", limit: "64 MB" };
    *allowance = allowance.checked_sub(count as u64).ok_or(too_large)?;
    Ok(bytes)
}

const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const LARGEST: u64 = 64 << 20;
