//! One wearer's windows. They carry no labels, so code that is given only these cannot use any.

use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use crate::error::InFile;
use crate::{Fault, Result, WindowFormat};

#[derive(Clone, PartialEq)]
pub struct Windows {
    format: WindowFormat,
    /// `[window, channel, time]`
    values: Vec<f32>,
    places: Vec<Place>,
}

impl Windows {
    pub fn new(format: WindowFormat) -> Self {
        Self { format, values: Vec::new(), places: Vec::new() }
    }

    pub(crate) fn with_capacity(format: WindowFormat, windows: usize) -> Self {
        Self { values: Vec::with_capacity(windows * format.values()), places: Vec::with_capacity(windows), format }
    }

    /// Adds a `[channel, time]` window one hop after the last.
    pub fn push(&mut self, window: &[f32], continues_chain: bool) {
        let start_seconds = self.places.last().map_or(0.0, |last| last.start_seconds + self.format.hop_seconds());
        self.push_at(window, start_seconds, continues_chain);
    }

    /// Adds a `[channel, time]` window that starts `start_seconds` into its recording.
    pub(crate) fn push_at(&mut self, window: &[f32], start_seconds: f64, continues_chain: bool) {
        assert_eq!(window.len(), self.format.values(), "a window holds channels × length values");
        self.values.extend_from_slice(window);
        self.places.push(Place { start_seconds, continues_chain: continues_chain && !self.places.is_empty() });
    }

    pub fn format(&self) -> &WindowFormat {
        &self.format
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    /// `[channel, time]`
    pub fn window(&self, index: usize) -> &[f32] {
        let size = self.format.values();
        &self.values[index * size..][..size]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[f32]> {
        self.values.chunks_exact(self.format.values())
    }

    pub fn start_seconds(&self, index: usize) -> f64 {
        self.places[index].start_seconds
    }

    /// The runs of windows in unbroken recorded order. Together they cover every window.
    pub fn chains(&self) -> Vec<Range<usize>> {
        let mut end = 0;
        let runs = self.places.chunk_by(|_, next| next.continues_chain);
        runs.map(|run| {
            end += run.len();
            end - run.len()..end
        })
        .collect()
    }

    /// The windows at `indices`, in that order. A chain breaks wherever a window is left out.
    pub fn select(&self, indices: &[usize]) -> Self {
        let mut chosen = Self::with_capacity(self.format.clone(), indices.len());
        let mut expected = None;
        for &index in indices {
            let Place { start_seconds, continues_chain } = self.places[index];
            chosen.push_at(self.window(index), start_seconds, continues_chain && expected == Some(index));
            expected = Some(index + 1);
        }
        chosen
    }

    /// Writes the whole file or none of it: a signature, the version, a line of JSON, then the values.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let write = || -> io::Result<()> {
            let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
            let mut file = BufWriter::new(NamedTempFile::new_in(folder)?);
            file.write_all(SIGNATURE)?;
            file.write_all(&VERSION.to_le_bytes())?;
            serde_json::to_writer(&mut file, &Header { format: self.format.clone(), places: self.places.clone() })?;
            file.write_all(b"\n")?;
            self.values.iter().try_for_each(|value| file.write_all(&value.to_le_bytes()))?;
            file.into_inner()?.persist(path)?;
            Ok(())
        };
        write().in_file(path)
    }

    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        File::open(path).map_err(Fault::from).and_then(|file| Self::read(BufReader::new(file))).in_file(path)
    }

    fn read(mut file: impl BufRead) -> Result<Self, Fault> {
        let (mut signature, mut version) = ([0; SIGNATURE.len()], [0; 4]);
        file.read_exact(&mut signature)?;
        file.read_exact(&mut version)?;
        if signature != *SIGNATURE {
            return Err(Fault::Damaged("it is not a file of windows".into()));
        }
        let found = u32::from_le_bytes(version);
        if found > VERSION {
            return Err(Fault::NewerVersion { found, known: VERSION });
        }
        let mut line = Vec::new();
        file.read_until(b'\n', &mut line)?;
        let Header { format, places } =
            serde_json::from_slice(&line).map_err(|error| Fault::Damaged(error.to_string()))?;
        format.check().map_err(|error| Fault::Damaged(error.to_string()))?;
        let mut values = Vec::new();
        let mut bytes = vec![0; 4 * format.values()];
        for _ in &places {
            file.read_exact(&mut bytes)?;
            values.extend(bytes.as_chunks().0.iter().map(|&value| f32::from_le_bytes(value)));
        }
        if !values.iter().all(|value| value.is_finite()) {
            return Err(Fault::Damaged("it holds NaN samples".into()));
        }
        Ok(Self { format, values, places })
    }
}

/// Samples are personal data, so they stay out of logs.
impl fmt::Debug for Windows {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Windows")
            .field("format", &self.format)
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Place {
    start_seconds: f64,
    continues_chain: bool,
}

#[derive(Serialize, Deserialize)]
struct Header {
    format: WindowFormat,
    places: Vec<Place>,
}

const SIGNATURE: &[u8; 16] = b"capmatch windows";
const VERSION: u32 = 1;

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::synthetic;

    #[test]
    fn a_selection_breaks_chains_where_windows_are_left_out() {
        let format = WindowFormat::inertial(50.0);
        let mut windows = Windows::new(format.clone());
        for index in 0..6 {
            windows.push(&vec![index as f32; format.values()], index != 4);
        }
        assert_eq!(windows.chains(), [0..4, 4..6]);
        let chosen = windows.select(&[0, 1, 3, 4, 5]);
        assert_eq!(chosen.chains(), [0..2, 2..3, 3..5]);
        assert_eq!((chosen.window(2)[0], chosen.start_seconds(2)), (3.0, windows.start_seconds(3)));
    }

    #[test]
    fn a_saved_file_loads_exactly_and_a_cut_or_newer_one_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("site.windows");
        let windows = synthetic::wearer(0, 0).windows.select(&[0, 1, 2, 9]);
        windows.save(&path).unwrap();
        assert_eq!(Windows::load(&path).unwrap(), windows);

        let mut bytes = fs::read(&path).unwrap();
        fs::write(&path, &bytes[..bytes.len() - 1]).unwrap();
        assert!(Windows::load(&path).unwrap_err().to_string().contains("cut short"));
        bytes[SIGNATURE.len()] = 2;
        fs::write(&path, &bytes).unwrap();
        assert!(Windows::load(&path).unwrap_err().to_string().contains("version is 2"));
    }
}
