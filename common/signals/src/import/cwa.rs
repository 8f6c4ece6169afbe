//! Axivity AX3 and AX6 files, after Open Movement's description of the format (`cwa.h`).

use std::io::{BufReader, ErrorKind, Read};
use std::path::{Path, PathBuf};

use super::calendar::{Calendar, ClockKind};
use super::clock::Face;
use super::dates::WrittenDate;
use super::pace::Pace;
use super::reader::{Findings, Opened, Rows, Survey};
use super::sample::{Sample, Sensor, Track};
use crate::error::InFile;
use crate::files::Stream;
use crate::{DateOrder, Fault, Result};

pub struct CwaRows {
    path: PathBuf,
    stream: BufReader<Stream>,
    block: Option<Block>,
    /// The block after, whose time gives the true rate. That is up to a few percent off the nominal one.
    following: Option<Block>,
    next_index: usize,
    rate_hz: f64,
    bad_blocks: u64,
    is_cut: bool,
}

impl CwaRows {
    pub fn open(stream: Stream, path: &Path) -> Result<Opened> {
        let mut stream = BufReader::with_capacity(1 << 16, stream);
        stream.read_exact(&mut [0; 1024]).in_file(path)?;
        let mut rows = Self {
            path: path.into(),
            stream,
            block: None,
            following: None,
            next_index: 0,
            rate_hz: 0.0,
            bad_blocks: 0,
            is_cut: false,
        };
        rows.following = rows.read_block()?;
        rows.advance()?;
        let first = rows.block.as_ref().ok_or_else(|| Fault::NoSamples.at(path))?;
        let step_seconds = 1.0 / rows.rate_hz;
        let sensors = &[Sensor::Accel, Sensor::Gyro][..if first.axes() >= 6 { 2 } else { 1 }];
        let tracks = sensors.iter().map(|sensor| Track { slot: sensor.slot(), step_seconds }).collect();
        let survey = Survey {
            path: path.into(),
            format: "axivity-cwa",
            tracks,
            unitless: Vec::new(),
            gravity_scale: None,
            warnings: Vec::new(),
        };
        Ok(Opened {
            survey,
            rows: Box::new(rows),
            pace: Pace { step: step_seconds, tick: None },
            face: Face::LocalDate,
        })
    }

    fn advance(&mut self) -> Result<()> {
        let after = self.read_block()?;
        (self.block, self.next_index) = (std::mem::replace(&mut self.following, after), 0);
        let Some(block) = &self.block else { return Ok(()) };
        let next = self.following.as_ref().filter(|next| next.word32(10) == block.word32(10).wrapping_add(1));
        let measured = next.map(|next| {
            (block.count() as f64 + next.anchor_index - block.anchor_index)
                / (next.anchor_seconds - block.anchor_seconds)
        });
        let is_near_nominal = |rate: &f64| (0.9..1.1).contains(&(rate / block.nominal_hz()));
        self.rate_hz = measured
            .filter(is_near_nominal)
            .or(Some(self.rate_hz).filter(is_near_nominal))
            .unwrap_or(block.nominal_hz());
        Ok(())
    }

    fn read_block(&mut self) -> Result<Option<Block>> {
        let mut bytes = [0; 512];
        loop {
            if self.stream.read(&mut bytes[..1]).in_file(&self.path)? == 0 {
                return Ok(None);
            }
            match self.stream.read_exact(&mut bytes[1..]) {
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    self.is_cut = true;
                    return Ok(None);
                }
                result => result.in_file(&self.path)?,
            }
            match Block::parse(bytes) {
                None => self.bad_blocks += 1,
                block => return Ok(block),
            }
        }
    }
}

impl Rows for CwaRows {
    fn next_row(&mut self) -> Result<Option<Sample>> {
        while let Some(block) = &self.block {
            if self.next_index < block.count() {
                self.next_index += 1;
                return Ok(Some(block.sample(self.next_index - 1, self.rate_hz)));
            }
            self.advance()?;
        }
        Ok(None)
    }

    fn keep(&mut self, _: &[Track]) {}

    fn finish(self: Box<Self>) -> Findings {
        let mut warnings =
            Vec::from_iter((self.bad_blocks > 0).then(|| format!("damaged blocks left out: {}", self.bad_blocks)));
        warnings.extend(self.is_cut.then(|| "the file is cut short in its last block, which is left out".to_owned()));
        Findings { calendar: Some(Calendar::new(ClockKind::Local(None), 0.0)), warnings, ..Findings::default() }
    }
}

struct Block {
    bytes: [u8; 512],
    /// The clock's reading at the sample with this index, which may lie outside the block.
    anchor_seconds: f64,
    anchor_index: f64,
}

impl Block {
    fn parse(bytes: [u8; 512]) -> Option<Self> {
        let mut block = Self { bytes, anchor_seconds: 0.0, anchor_index: 0.0 };
        let checksum = (0..256).fold(0_u16, |sum, word| sum.wrapping_add(block.word(2 * word)));
        let is_known = matches!(bytes[25], 0x30 | 0x32 | 0x62 | 0x92) && block.nominal_hz() >= 1.0;
        if !bytes.starts_with(b"AX") || checksum != 0 || !is_known || block.count() * block.sample_bytes() > 480 {
            return None;
        }
        let packed = block.word32(14);
        let bits = |shift: u32, count: u32| (packed >> shift) & ((1 << count) - 1);
        let midnight = WrittenDate::Known { year: 2000 + bits(26, 6), month: bits(22, 4), day: bits(17, 5) }
            .midnight(DateOrder::DayFirst)?;
        let fraction = if block.word(4) >> 15 == 1 { f64::from(block.word(4) & 0x7fff) / 32_768.0 } else { 0.0 };
        block.anchor_seconds = midnight + f64::from(3600 * bits(12, 5) + 60 * bits(6, 6) + bits(0, 6)) + fraction;
        // The firmware moves the index back to the whole second, for readers that know no fractions.
        block.anchor_index = f64::from(block.word(26) as i16) + (fraction * block.nominal_hz().floor()).floor();
        Some(block)
    }

    fn sample(&self, index: usize, rate_hz: f64) -> Sample {
        let seconds = self.anchor_seconds + (index as f64 - self.anchor_index) / rate_hz;
        let at = 30 + index * self.sample_bytes();
        if self.sample_bytes() == 4 {
            // Three signed numbers of ten bits, and a shared exponent.
            let packed = self.word32(at);
            let axes = [22, 12, 2].map(|shift| (((packed << shift) as i32 >> 22) << (packed >> 30)) as f32 / 256.0);
            return Sample::new(seconds, Some(axes), None);
        }
        let triad = |at: usize, scale: f32| [0, 2, 4].map(|offset| f32::from(self.word(at + offset) as i16) * scale);
        let g = 1.0 / f32::from(256_u16 << (self.word(18) >> 13));
        if self.axes() == 3 {
            return Sample::new(seconds, Some(triad(at, g)), None);
        }
        let range_code = (self.word(18) >> 10) & 7;
        let range_degrees = if range_code == 0 { 2000.0 } else { 8000.0 / f32::from(1_u16 << range_code) };
        Sample::new(seconds, Some(triad(at + 6, g)), Some(triad(at, (range_degrees / 32_768.0_f32).to_radians())))
    }

    fn count(&self) -> usize {
        self.word(28).into()
    }

    fn axes(&self) -> usize {
        (self.bytes[25] >> 4).into()
    }

    fn sample_bytes(&self) -> usize {
        if self.bytes[25] & 0x0f == 0 { 4 } else { 2 * self.axes() }
    }

    fn nominal_hz(&self) -> f64 {
        3200.0 / f64::from(1_u32 << (15 - (self.bytes[24] & 0x0f)))
    }

    fn word(&self, at: usize) -> u16 {
        u16::from_le_bytes([self.bytes[at], self.bytes[at + 1]])
    }

    fn word32(&self, at: usize) -> u32 {
        u32::from(self.word(at)) | u32::from(self.word(at + 2)) << 16
    }
}
