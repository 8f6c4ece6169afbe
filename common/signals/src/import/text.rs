//! From bytes to cells and numbers, as spreadsheets and apps write them.

use std::borrow::Cow;
use std::io::{Cursor, Read};
use std::ops::Range;
use std::str::Utf8Chunk;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use unicode_normalization::UnicodeNormalization;

use crate::Fault;
use crate::files::Stream;

/// The first few bytes of `stream`, and the stream whole again.
pub fn peek(mut stream: Stream) -> Result<(Vec<u8>, Stream), Fault> {
    let mut start = Vec::new();
    stream.by_ref().take(16).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(stream))))
}

/// Turns UTF-16, or the `stated` encoding, into UTF-8 and drops a byte-order mark.
///
/// Code pages pass through, since they all write digits and separators alike; [`decode`] reads their text.
pub fn transcode(stream: Stream, stated: Option<&'static Encoding>) -> Result<Stream, Fault> {
    let (start, stream) = peek(stream)?;
    let zeros_from = |first: usize| start.len() >= 8 && start.iter().skip(first).step_by(2).all(|&byte| byte == 0);
    let encoding = match (Encoding::for_bom(&start), zeros_from(0), zeros_from(1)) {
        (Some((marked, _)), ..) => Some(marked),
        (None, true, false) => Some(UTF_16BE),
        (None, false, true) => Some(UTF_16LE),
        _ => stated,
    };
    let mut builder = DecodeReaderBytesBuilder::new();
    Ok(match encoding {
        None => stream,
        Some(utf8) if utf8 == UTF_8 => Box::new(builder.utf8_passthru(true).strip_bom(true).build(stream)),
        other => Box::new(builder.encoding(other).strip_bom(true).build(stream)),
    })
}

/// `bytes` as text, and the code page that had to be guessed if they are not UTF-8.
pub fn decode(bytes: &[u8]) -> (Cow<'_, str>, Option<&'static Encoding>) {
    if let Ok(text) = str::from_utf8(bytes) {
        return (text.into(), None);
    }
    let count = |of: fn(&Utf8Chunk) -> usize| bytes.utf8_chunks().map(|chunk| of(&chunk)).sum::<usize>();
    if count(|chunk| chunk.valid().chars().filter(|letter| !letter.is_ascii()).count())
        > 2 * count(|chunk| chunk.invalid().len())
    {
        // UTF-8 that was edited in a program that is not.
        let mend =
            |chunk: Utf8Chunk| chunk.valid().to_owned() + &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
        return (bytes.utf8_chunks().map(mend).collect::<String>().into(), Some(WINDOWS_1252));
    }
    // A lone accent is too little for the detector, and is most often Western.
    let encoding = if bytes.windows(2).any(|pair| !pair[0].is_ascii() && !pair[1].is_ascii()) {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(bytes, true);
        detector.guess(None, Utf8Detection::Deny)
    } else {
        WINDOWS_1252
    };
    (encoding.decode_without_bom_handling(bytes).0, Some(encoding))
}

/// Text for comparing: one form of each letter, in lower case, trimmed.
pub fn fold(bytes: &[u8]) -> String {
    decode(bytes)
        .0
        .nfkc()
        .collect::<String>()
        .to_lowercase()
        .trim_matches(|c: char| c.is_whitespace() || c == '\0')
        .into()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dialect {
    /// A space stands for any run of spaces and tabs.
    pub separator: u8,
    pub decimal_comma: bool,
}

pub struct Cell {
    pub range: Range<usize>,
    /// If it was read while splitting. A cell without one may still be a number to [`Dialect::number`].
    pub number: Option<f64>,
}

impl Dialect {
    pub const SEPARATORS: [u8; 5] = *b",;\t| ";

    /// Finds the first `most` cells of a line, without their quotes.
    ///
    /// A quote never runs on to the next line, as it would in a general CSV reader: one stray quote in a label
    /// would swallow samples.
    pub fn split(self, line: &[u8], most: usize, cells: &mut Vec<Cell>) {
        cells.clear();
        let by_spaces = self.separator == b' ';
        let mut at = 0;
        while cells.len() < most {
            // Nearly every cell is a plain decimal, and reading it finds its end in the same pass.
            let (number, end) = self.plain_decimal(line, at);
            if number.is_some() && line.get(end).is_none_or(|&byte| byte == self.separator) {
                cells.push(Cell { range: at..end, number });
                if end == line.len() {
                    break;
                }
                at = end + 1;
                continue;
            }
            while line.get(at).is_some_and(|&byte| byte == b' ' || (by_spaces && byte == b'\t')) {
                at += 1;
            }
            let quoted = (line.get(at) == Some(&b'"')).then(|| closing_quote(line, at + 1)).flatten();
            let from = quoted.unwrap_or(at);
            let length = if by_spaces {
                memchr::memchr2(b' ', b'\t', &line[from..])
            } else {
                line[from..].iter().position(|&byte| byte == self.separator)
            };
            let end = length.map_or(line.len(), |length| from + length);
            cells.push(Cell { range: quoted.map_or(at..end, |close| at + 1..close), number: None });
            if length.is_none() {
                break;
            }
            at = end + 1;
        }
    }

    pub fn cells(self, line: &[u8]) -> Vec<&[u8]> {
        let mut cells = Vec::new();
        self.split(line, MOST_COLUMNS + 1, &mut cells);
        cells.into_iter().map(|cell| line[cell.range].trim_ascii()).collect()
    }

    /// A finite number.
    #[inline]
    pub fn number(self, cell: &[u8]) -> Option<f64> {
        fast_float2::parse(cell).ok().or_else(|| self.unusual_number(cell)).filter(|value: &f64| value.is_finite())
    }

    /// The value and the end of digits with at most a sign and a decimal mark.
    ///
    /// Up to 15 digits and their power of ten are exact as floats, so the one division rounds as a full parser does.
    #[inline(always)]
    fn plain_decimal(self, line: &[u8], start: usize) -> (Option<f64>, usize) {
        const TENS: [f64; 16] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
        let is_negative = line.get(start) == Some(&b'-');
        let (mut at, mut digits) = (start + usize::from(is_negative), 0_i64);
        let mut take_digits = |at: &mut usize| {
            let first = *at;
            while let Some(digit) = line.get(*at).map(|byte| byte.wrapping_sub(b'0')).filter(|&digit| digit < 10) {
                digits = digits.wrapping_mul(10).wrapping_add(digit.into());
                *at += 1;
            }
            *at - first
        };
        let whole = take_digits(&mut at);
        let mark = if self.decimal_comma && self.separator != b',' { b',' } else { b'.' };
        let mut decimals = 0;
        if line.get(at) == Some(&mark) {
            at += 1;
            decimals = take_digits(&mut at);
        }
        let size = (1..=15).contains(&(whole + decimals)).then(|| digits as f64 / TENS[decimals]);
        (size.map(|size| f64::from_bits(size.to_bits() | u64::from(is_negative) << 63)), at)
    }

    fn unusual_number(self, cell: &[u8]) -> Option<f64> {
        let cell = cell.trim_ascii();
        let cell = cell.strip_suffix(b";").unwrap_or(cell);
        if !cell.is_ascii() {
            let plain = fold(cell).replace(['\u{2212}', '\u{2013}'], "-");
            return plain.is_ascii().then(|| self.unusual_number(plain.as_bytes()))?;
        }
        if let [b'(', size @ .., b')'] | [size @ .., b'-'] = cell {
            let is_plain = size.first().is_some_and(u8::is_ascii_digit) && size.last().is_some_and(u8::is_ascii_digit);
            return is_plain.then(|| self.unusual_number(size))?.map(|size| -size);
        }
        let mut digits = [0; 48];
        let mut length = 0;
        let last_mark = cell.iter().rposition(|byte| b".,".contains(byte));
        for (at, &byte) in cell.iter().enumerate() {
            let before_three = || cell[at + 1..].iter().take_while(|byte| byte.is_ascii_digit()).count() == 3;
            let is_decimal = Some(at) == last_mark
                && !cell[..at].contains(&byte)
                && (byte == b'.'
                    || self.decimal_comma
                    || !before_three()
                    || matches!(cell[..at], [b'0'] | [b'-', b'0']));
            match byte {
                b'.' | b',' if is_decimal => *digits.get_mut(length)? = b'.',
                b'.' | b',' | b' ' | b'\'' if at > 0 && before_three() => continue,
                _ => *digits.get_mut(length)? = byte,
            }
            length += 1;
        }
        fast_float2::parse(&digits[..length]).ok()
    }
}

fn closing_quote(line: &[u8], mut from: usize) -> Option<usize> {
    loop {
        let at = from + memchr::memchr(b'"', &line[from..])?;
        if line.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        from = at + 2;
    }
}

pub const MOST_COLUMNS: usize = 1000;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_lose_their_quotes_and_a_stray_quote_stays_in_its_cell() {
        let cells = |separator, line: &'static str| Dialect { separator, decimal_comma: false }.cells(line.as_bytes());
        assert_eq!(cells(b',', r#"1, "a,""b""",,"open,2"#), [&b"1"[..], br#"a,""b"""#, b"", br#""open"#, b"2"]);
        assert_eq!(cells(b' ', "  1 \t 2\t3"), [b"1", b"2", b"3"]);
    }

    proptest::proptest! {
    #![proptest_config(crate::testing::repeatable(2000))]

    #[test]
    fn a_number_read_while_splitting_is_that_of_the_full_parser(text in "-?[0-9]{0,12}[.,]?[0-9]{0,9}", decimal_comma: bool) {
    let (dialect, mut cells) = (Dialect { separator: b';', decimal_comma }, Vec::new());
    dialect.split(text.as_bytes(), 2, &mut cells);
    proptest::prop_assert!(cells[0].number.is_none_or(|number| Some(number) == dialect.number(text.as_bytes())));
    }
    }

    #[test]
    fn a_code_page_is_guessed_and_a_stray_byte_spoils_nothing_else() {
        assert_eq!(decode(b"caf\xe9").0, "café");
        assert_eq!(decode(&encoding_rs::WINDOWS_1251.encode("ходьба по лестнице").0).0, "ходьба по лестнице");
        assert_eq!(decode(&["déjà prêt ".as_bytes(), b"\xe9"].concat()).0, "déjà prêt é");
    }

    #[test]
    fn numbers_are_read_as_people_write_them() {
        let [point, comma] = [false, true].map(|decimal_comma| Dialect { separator: b';', decimal_comma });
        for (dialect, text, value) in [
            (comma, "-1,250", -1.25),
            (comma, "1.234,5", 1234.5),
            (comma, "1.234.567", 1_234_567.0),
            (comma, "1,5E-3", 0.0015),
            (point, "1,250", 1250.0),
            (point, "1 250.5", 1250.5),
            (point, "0,250", 0.25),
            (point, "\u{2212}9.8", -9.8),
            (point, "１２.５", 12.5),
            (point, "(3.5)", -3.5),
            (point, " 63;", 63.0),
        ] {
            assert_eq!(dialect.number(text.as_bytes()), Some(value), "{text}");
        }
        for text in ["", "NaN", "inf", "1e999", "about 3", "1,2,3", "14.03.2024", "10:15", "-", "1 2"] {
            assert_eq!(point.number(text.as_bytes()), None, "{text}");
        }
    }
}
