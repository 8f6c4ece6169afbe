//! A wearer's days: bouts of activity, and the times about which nothing can be said.

#[cfg(test)]
mod tests;
mod timeline;

use std::collections::BTreeMap;
use std::fs;
use std::io;
use std::path::Path;

use capmatch_methods::Classifier;
use capmatch_signals::{Calendar, csv_cell};

use super::track::Track;

pub struct LifeLog {
    classes: Vec<String>,
    /// In order, each starting where the last ends.
    bouts: Vec<Bout>,
    calendar: Option<Calendar>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum State {
    Activity(usize),
    Uncertain,
    NotWorn,
    Gap,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Bout {
    /// Seconds into the recording.
    start: f64,
    end: f64,
    state: State,
    /// The mean over its windows, of an activity.
    confidence: Option<f32>,
}

/// The part of a bout within one day, in seconds since that day's midnight.
struct Piece {
    start: f64,
    end: f64,
    state: State,
}

impl LifeLog {
    pub fn new(track: &Track, model: &Classifier, calendar: Option<Calendar>, min_confidence: f32) -> Self {
        Self {
            classes: model.classes().to_vec(),
            bouts: bouts(track, model.format().window_seconds(), min_confidence),
            calendar,
        }
    }

    /// The folder appears whole or not at all, and only its owner can enter it.
    pub fn write(&self, folder: &Path, title: &str) -> io::Result<()> {
        let parent = folder.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(parent)?;
        let mut private = tempfile::Builder::new();
        #[cfg(unix)]
        private.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let draft = private.tempdir_in(parent)?;
        let days = self.days();
        fs::write(draft.path().join("bouts.csv"), self.bouts_table())?;
        fs::write(draft.path().join("days.csv"), self.days_table(&days))?;
        fs::write(draft.path().join("timeline.html"), timeline::page(self, &days, title))?;
        fs::rename(draft.path(), folder)
    }

    fn bouts_table(&self) -> String {
        let row = |bout: &Bout| {
            let confidence = bout.confidence.map_or(String::new(), |confidence| format!("{confidence:.3}"));
            let (start, end) = (self.moment(bout.start), self.moment(bout.end));
            format!("{:.3},{:.3},{start},{end},{},{confidence}\n", bout.start, bout.end, self.state_cells(bout.state))
        };
        "start_s,end_s,start,end,state,activity,confidence\n".to_owned()
            + &self.bouts.iter().map(row).collect::<String>()
    }

    fn days_table(&self, days: &BTreeMap<i64, Vec<Piece>>) -> String {
        let mut table = "day,state,activity,minutes\n".to_owned();
        for (&day, pieces) in days {
            for (state, minutes) in minutes(pieces) {
                table += &format!("{},{},{minutes:.2}\n", self.day_name(day), self.state_cells(state));
            }
        }
        table
    }

    /// The state has a column of its own, so that no activity's name can be taken for one.
    fn state_cells(&self, state: State) -> String {
        match state {
            State::Activity(class) => format!("activity,{}", csv_cell(&self.classes[class])),
            State::Uncertain => "uncertain,".into(),
            State::NotWorn => "not_worn,".into(),
            State::Gap => "gap,".into(),
        }
    }

    /// The days that have any samples, by their number since 1970, or since the start if there is no date.
    fn days(&self) -> BTreeMap<i64, Vec<Piece>> {
        let mut days: BTreeMap<i64, Vec<Piece>> = BTreeMap::new();
        for &Bout { mut start, end, state, .. } in &self.bouts {
            while start < end {
                let wall = self.wall_seconds(start) + 1e-3;
                let (day, since_midnight) = ((wall / DAY).floor() as i64, wall.rem_euclid(DAY));
                if state == State::Gap && !days.contains_key(&day) && end - start > 2.0 * DAY {
                    start = end - 2.0 * DAY;
                    continue;
                }
                // An hour at a time, since clocks are changed on the hour.
                let seconds = (end - start).min(3600.001 - wall.rem_euclid(3600.0));
                let pieces = days.entry(day).or_default();
                match pieces.last_mut().filter(|last| last.state == state && (last.end - since_midnight).abs() < 0.01) {
                    Some(last) => last.end += seconds,
                    None => pieces.push(Piece { start: since_midnight, end: since_midnight + seconds, state }),
                }
                start += seconds.max(1e-3);
            }
        }
        days.retain(|_, pieces| pieces.iter().any(|piece| piece.state != State::Gap));
        days
    }

    fn wall_seconds(&self, seconds: f64) -> f64 {
        self.calendar.as_ref().map_or(seconds, |calendar| calendar.wall_seconds(seconds))
    }

    fn day_name(&self, day: i64) -> String {
        let date = self.calendar.as_ref().and_then(|calendar| calendar.date(day));
        date.unwrap_or_else(|| (day + 1).to_string())
    }

    /// Empty without a wall clock.
    fn moment(&self, seconds: f64) -> String {
        self.calendar.as_ref().map_or(String::new(), |calendar| calendar.moment(seconds))
    }
}

fn bouts(track: &Track, window_seconds: f64, min_confidence: f32) -> Vec<Bout> {
    let mut states: Vec<State> = track.smoothed_classes().into_iter().map(State::Activity).collect();
    let mut bouts: Vec<Bout> = Vec::new();
    for chain in track.chains() {
        mark_not_worn(track, chain.clone(), &mut states);
        // Windows overlap, so each answers for the hop at its middle, and the outer ones for their ends too.
        let edge = |index: usize| match index {
            _ if index == chain.start => track.windows[index].start_seconds,
            _ if index == chain.end => track.windows[index - 1].start_seconds + window_seconds,
            _ => track.windows[index].start_seconds + (window_seconds - track.hop_seconds) / 2.0,
        };
        let reached = bouts.last().map_or(0.0, |last| last.end);
        if edge(chain.start) > reached {
            bouts.push(Bout { start: reached, end: edge(chain.start), state: State::Gap, confidence: None });
        }
        let mut first = chain.start;
        for run in states[chain.clone()].chunk_by(|a, b| a == b) {
            let windows = first..first + run.len();
            first = windows.end;
            let mut bout = Bout { start: edge(windows.start), end: edge(windows.end), state: run[0], confidence: None };
            if let State::Activity(class) = bout.state {
                // The smoothed belief counts overlapping windows as separate evidence, and is too sure of itself.
                let total: f64 = windows.map(|index| f64::from(track.probabilities(index)[class])).sum();
                bout.confidence = Some((total / run.len() as f64) as f32).filter(|&mean| mean >= min_confidence);
                bout.state = if bout.confidence.is_some() { bout.state } else { State::Uncertain };
            }
            match bouts.last_mut().filter(|last| last.state == State::Uncertain && bout.state == State::Uncertain) {
                Some(last) => last.end = bout.end,
                None => bouts.push(bout),
            }
        }
    }
    bouts
}

/// Even a sleeper stirs or turns within an hour.
fn mark_not_worn(track: &Track, chain: std::ops::Range<usize>, states: &mut [State]) {
    let mut first = chain.start;
    while first < chain.end {
        let is_as_first = |index: &usize| match (track.windows[first].at_rest, track.windows[*index].at_rest) {
            (Some(then), Some(now)) => then.iter().zip(now).all(|(then, now)| (then - now).abs() < SAME_POSTURE_G),
            _ => false,
        };
        let count = (first..chain.end).take_while(is_as_first).count();
        if count as f64 * track.hop_seconds >= NOT_WORN_SECONDS {
            states[first..first + count].fill(State::NotWorn);
        }
        first += count.max(1);
    }
}

fn minutes(pieces: &[Piece]) -> BTreeMap<State, f64> {
    let mut minutes = BTreeMap::new();
    pieces.iter().for_each(|piece| *minutes.entry(piece.state).or_default() += (piece.end - piece.start) / 60.0);
    minutes
}

fn clock_time(since_midnight: f64) -> String {
    let seconds = since_midnight.round() as u64;
    format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

const DAY: f64 = 86_400.0;
const NOT_WORN_SECONDS: f64 = 3600.0;
const SAME_POSTURE_G: f32 = 0.05;
