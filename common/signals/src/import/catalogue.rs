//! Sorts files into recordings, diaries and the rest.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::assignment::assign;
use super::calendar::{Calendar, ClockKind};
use super::columns::is_sensor_word;
use super::dates::Stamp;
use super::diary::Diary;
use super::reader::{Labels, Request};
use super::recording::{Part, Recording};
use super::sample::{Sensor, other_channels};
use super::sheet::Sheet;
use super::table::Table;
use crate::error::InFile;
use crate::files::{self, Source};
use crate::{DateOrder, Error, Fault, ReadOptions, Result, WindowFormat};

#[derive(Default)]
pub struct Catalogue {
    pub recordings: Vec<Recording>,
    /// Empty unless labels were asked for.
    pub diaries: Vec<Diary>,
    /// Files that look like recordings or diaries but cannot be read.
    pub refused: Vec<Error>,
    /// Files with nothing to read.
    pub passed_over: Vec<Error>,
}

impl Catalogue {
    pub fn of(sources: &[Source], request: Request) -> Self {
        let mut catalogue = Self::default();
        let mut groups: BTreeMap<(PathBuf, String), Vec<Part>> = BTreeMap::new();
        for source in sources.iter().filter(|source| sources.len() == 1 || source.may_hold_samples()) {
            let path = &source.path;
            match source.open().in_file(path).and_then(|stream| Table::open(stream, path, request)) {
                Ok(table) => {
                    let part = Part { source: source.clone(), survey: table.survey };
                    groups.entry((path.with_file_name(""), recording_name(path))).or_default().push(part);
                }
                Err(error) => catalogue.add_other(source, error, request),
            }
        }
        for ((folder, _), parts) in adopt_strays(groups) {
            let is_export = parts.iter().any(|part| part.survey.format != "csv");
            let beside = |name: &str| {
                let path = is_export.then(|| folder.join(name))?;
                sources
                    .iter()
                    .find(|source| source.path == path)
                    .and_then(|source| Sheet::read(source, request.options).ok())
            };
            let stated_calendar =
                beside("meta/time.csv").or_else(|| beside("Metadata Time")).and_then(|sheet| phyphox_calendar(&sheet));
            let stated_zone = beside("Metadata.csv").and_then(|sheet| sensor_logger_zone(&sheet));
            for parts in part_accelerometers(parts) {
                let (stated_calendar, stated_zone) = (stated_calendar.clone(), stated_zone.clone());
                catalogue.recordings.push(Recording {
                    parts,
                    options: request.options.clone(),
                    stated_calendar,
                    stated_zone,
                    warnings: Vec::new(),
                });
            }
        }
        // An app's export holds many files beside the motion sensors', and those need no mention.
        let exports = catalogue.recordings.iter().filter(|recording| {
            recording.parts[0].survey.format != "csv" && recording_name(recording.path()).is_empty()
        });
        let exports: Vec<&Path> = exports.filter_map(|recording| recording.path().parent()).collect();
        let is_of_export = |error: &Error| matches!(error, Error::File { path, fault: Fault::NoSensor, .. } if exports.iter().any(|export| path.starts_with(export)));
        catalogue.passed_over.retain(|error| !is_of_export(error));
        catalogue
            .recordings
            .sort_by(|a, b| files::natural_order(&a.path().to_string_lossy(), &b.path().to_string_lossy()));
        catalogue
    }

    /// Of `path` and the files in its folder that have the same name but for the sensor.
    pub fn beside(path: &Path, request: Request) -> Self {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let siblings =
            fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| path.with_file_name(entry.file_name()));
        let mut siblings: Vec<_> =
            siblings.filter(|sibling| sibling.is_file() && recording_name(sibling) == recording_name(path)).collect();
        siblings.sort();
        Self::of(
            &siblings.iter().flat_map(|sibling| files::list(sibling).unwrap_or_default()).collect::<Vec<_>>(),
            request,
        )
    }

    pub fn only_recording(mut self, path: &Path) -> Result<Recording> {
        if self.recordings.iter().any(|recording| recording.acceleration_track().is_some()) {
            self.recordings.retain(|recording| recording.acceleration_track().is_some());
        } else if !self.refused.is_empty() {
            return Err(self.refused.remove(0));
        }
        // An app's export is named for its sensors. A watch or earphones may have added a file of their own.
        let is_main = |recording: &Recording| recording.parts.len() > 1 && recording_name(recording.path()).is_empty();
        let mut left_out: Vec<String> = self.refused.iter().map(|error| format!("left out {error}")).collect();
        if self.recordings.iter().filter(|recording| is_main(recording)).count() == 1 {
            let others = self.recordings.extract_if(.., |recording| !is_main(recording));
            left_out.extend(
                others.map(|other| format!("left out {}: it is a recording of its own", other.path().display())),
            );
        }
        match self.recordings.len() {
            0 => Err(self.passed_over.into_iter().next().unwrap_or_else(|| Fault::NoRecordings.at(path))),
            1 => Ok(Recording { warnings: left_out, ..self.recordings.remove(0) }),
            count => Err(Fault::SeveralRecordings { count, first: self.recordings[0].path().into() }.at(path)),
        }
    }

    fn add_other(&mut self, source: &Source, error: Error, request: Request) {
        let Error::File { fault: Fault::NoSensor | Fault::NoSamples, .. } = error else {
            return self.refused.push(error);
        };
        let sheet = Sheet::read(source, request.options).ok();
        match sheet.filter(Diary::is_one) {
            Some(sheet) if request.labels == Labels::Read => match Diary::read(&sheet) {
                Ok(diaries) if diaries.is_empty() => self.passed_over.push(Fault::EmptyDiary.at(&source.path)),
                Ok(diaries) => self.diaries.extend(diaries),
                Err(error) => self.refused.push(error),
            },
            Some(_) => self.passed_over.push(Fault::Diary.at(&source.path)),
            None => self.passed_over.push(error),
        }
    }
}

impl Recording {
    /// The one recording in a file, an archive or a folder.
    pub fn open(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        let path = path.as_ref();
        Catalogue::of(&files::list(path)?, Request::new(options)).only_recording(path)
    }

    /// As [`Self::open`], but a lone file that lacks one of the model's sensors is joined by the files beside it
    /// whose names differ only in the sensor.
    pub fn open_for(path: impl AsRef<Path>, format: &WindowFormat, options: &ReadOptions) -> Result<Self> {
        let path = path.as_ref();
        let request = Request { other_channels: &other_channels(&format.channels), ..Request::new(options) };
        let alone = Catalogue::of(&files::list(path)?, request).only_recording(path)?;
        Ok(alone.with_siblings(path, format, request))
    }

    pub(crate) fn with_siblings(self, path: &Path, format: &WindowFormat, request: Request) -> Self {
        let is_whole = |recording: &Self| {
            assign(&recording.parts.iter().map(|part| &part.survey).collect::<Vec<_>>(), &format.channels).is_ok()
        };
        if self.path() != path || is_whole(&self) {
            return self;
        }
        let mut joined = Catalogue::beside(path, request).recordings.into_iter();
        joined
            .find(|joined| is_whole(joined) && joined.parts.iter().any(|part| part.source.path == path))
            .unwrap_or(self)
    }
}

/// A file's name without its extensions, its sensor and its rate. The files of one recording share it.
pub fn recording_name(path: &Path) -> String {
    let mut name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    for extension in [".gz", ".zip", ".csv", ".tsv", ".txt", ".dat", ".cwa", ".xlsx"] {
        name.truncate(name.strip_suffix(extension).unwrap_or(&name).len());
    }
    let is_rate = |word: &str| word.strip_suffix("hz").is_some_and(|rate| rate.parse::<f64>().is_ok());
    let words = name.split(['_', '-', ' ', '(', ')']).filter(|word| !is_rate(word)).flat_map(|word| word.split('.'));
    let words = words.map(|word| {
        let (letters, digits) = word.split_at(word.trim_end_matches(|letter: char| letter.is_ascii_digit()).len());
        if is_sensor_word(letters) { digits } else { word }
    });
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}

type Groups = BTreeMap<(PathBuf, String), Vec<Part>>;

/// In a folder with one recording of acceleration, files of other sensors belong to it whatever their names.
fn adopt_strays(mut groups: Groups) -> Groups {
    let has_acceleration =
        |parts: &[Part]| parts.iter().any(|part| part.survey.has(Sensor::Accel) || part.survey.has(Sensor::Linear));
    let strays: Vec<_> =
        groups.iter().filter(|(_, parts)| !has_acceleration(parts)).map(|(key, _)| key.clone()).collect();
    for stray in strays {
        let in_folder = groups.range((stray.0.clone(), String::new())..).take_while(|(key, _)| key.0 == stray.0);
        let hosts: Vec<_> =
            in_folder.filter(|(_, parts)| has_acceleration(parts)).map(|(key, _)| key.clone()).take(2).collect();
        if let [host] = &hosts[..] {
            let parts = groups.remove(&stray).unwrap_or_default();
            groups.entry(host.clone()).or_default().extend(parts);
        }
    }
    groups
}

/// Orders files from the best source of acceleration down. A second calibrated accelerometer is another recording.
fn part_accelerometers(mut parts: Vec<Part>) -> Vec<Vec<Part>> {
    let is_uncalibrated = |part: &Part| part.source.name().to_lowercase().contains("uncal");
    if parts.iter().any(|part| !is_uncalibrated(part) && part.survey.has(Sensor::Gravity))
        && parts.iter().any(|part| part.survey.has(Sensor::Linear))
    {
        parts.retain(|part| !is_uncalibrated(part) || !part.survey.has(Sensor::Accel));
    }
    parts
        .sort_by_key(|part| (is_uncalibrated(part), !part.survey.has(Sensor::Accel), !part.survey.has(Sensor::Linear)));
    let others = parts.extract_if(1.., |part| part.survey.has(Sensor::Accel) && !is_uncalibrated(part));
    let mut recordings: Vec<Vec<Part>> = others.map(|part| vec![part]).collect();
    recordings.push(parts);
    recordings
}

/// phyphox lists when the experiment was started, and started again after each pause.
fn phyphox_calendar(sheet: &Sheet) -> Option<Calendar> {
    let mut calendar: Option<Calendar> = None;
    for (_, row) in sheet.rows.iter().filter(|(_, row)| row.len() >= 4 && row[0] == b"START") {
        let (seconds, stamp) = (sheet.dialect.number(&row[1])?, Stamp::parse(&row[3])?);
        let shift = stamp.date?.midnight(DateOrder::DayFirst)? + stamp.seconds? - seconds;
        calendar
            .get_or_insert_with(|| Calendar::new(ClockKind::Local(stamp.utc_offset), shift))
            .shifts
            .push((seconds, shift));
    }
    calendar
}

fn sensor_logger_zone(sheet: &Sheet) -> Option<jiff::tz::TimeZone> {
    let column = sheet.rows.first()?.1.iter().position(|name| name.ends_with(b"timezone"))?;
    jiff::tz::TimeZone::get(str::from_utf8(sheet.rows.get(1)?.1.get(column)?).ok()?).ok()
}
