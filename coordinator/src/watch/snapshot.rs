//! How the study stands, read from its store at most twice a second however many are looking.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::engine::{Budget, RoundReport};
use crate::study::{Study, StudyError, StudyStatus};

pub struct Source(Mutex<Reader>);

pub struct Snapshot {
    pub status: StudyStatus,
    pub budget: Option<Budget>,
    pub secure_sum: bool,
    pub min_clients: usize,
    pub scores: Vec<(u32, f64)>,
    pub history: History,
}

/// What never changes once it is stored, and so is read once.
#[derive(Clone, Default)]
pub struct History {
    /// Empty until the warm start ends.
    pub classes: Vec<String>,
    /// Newest first.
    pub recent: VecDeque<RoundReport>,
    pub discarded: u64,
    pub up_bytes: u64,
    pub down_bytes: u64,
}

impl Source {
    pub fn new(study: Study) -> Self {
        Self(Mutex::new(Reader { study, history: History::default(), last: None }))
    }

    pub fn snapshot(&self) -> Result<Arc<Snapshot>, StudyError> {
        let mut reader = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, snapshot)) = reader.last.as_ref().filter(|(taken, _)| taken.elapsed() < FRESH) {
            return Ok(snapshot.clone());
        }
        let snapshot = Arc::new(reader.read()?);
        reader.last = Some((Instant::now(), snapshot.clone()));
        Ok(snapshot)
    }

    /// Makes the next snapshot a new one.
    pub fn expire(&self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).last = None;
    }
}

struct Reader {
    study: Study,
    history: History,
    last: Option<(Instant, Arc<Snapshot>)>,
}

impl Reader {
    fn read(&mut self) -> Result<Snapshot, StudyError> {
        let (study, history) = (&self.study, &mut self.history);
        if history.classes.is_empty() {
            history.classes = study.model(None).map(|model| model.classes).unwrap_or_default();
        }
        for report in study.store().reports_after(history.recent.front().map_or(0, |report| report.round))? {
            history.discarded += u64::from(report.discarded.is_some());
            history.up_bytes += report.up_bytes;
            history.down_bytes += report.down_bytes;
            history.recent.push_front(report);
            history.recent.truncate(RECENT_ROUNDS);
        }
        let plan = study.config().plan("");
        Ok(Snapshot {
            status: study.status()?,
            budget: plan.budget,
            secure_sum: plan.secure_sum,
            min_clients: plan.min_clients,
            scores: study.store().scores()?,
            history: history.clone(),
        })
    }
}

const FRESH: Duration = Duration::from_millis(500);
const RECENT_ROUNDS: usize = 10;
