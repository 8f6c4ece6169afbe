//! Alerts wait on disk, one file each, until they have been delivered. One may be delivered twice, but none is lost.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use capmatch_link::{files, hexadecimal};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::monitor::Event;

/// An event for a person to act on.
#[derive(Serialize)]
pub struct Alert<'a> {
    #[serde(flatten)]
    event: &'a Event,
    format: u32,
    /// The same in every try, so that the receiver can tell repeats.
    id: String,
    raised: Timestamp,
    wearer: Option<&'a str>,
}

impl<'a> Alert<'a> {
    pub fn new(event: &'a Event, wearer: Option<&'a str>) -> Self {
        Self { event, format: FORMAT, id: hexadecimal(&rand::random::<[u8; 16]>()), raised: Timestamp::now(), wearer }
    }
}

pub struct Queue {
    folder: PathBuf,
    wake: Sender<()>,
    courier: JoinHandle<()>,
    _lock: File,
}

impl Queue {
    /// Starts delivering, first what an earlier run left behind.
    pub fn open(
        folder: &Path,
        deliver: impl FnMut(&[u8]) -> anyhow::Result<()> + Send + 'static,
    ) -> anyhow::Result<Self> {
        files::create_folder(folder)?;
        let lock =
            File::create(folder.join("lock")).with_context(|| format!("cannot write to {}", folder.display()))?;
        lock.try_lock()
            .map_err(|_| anyhow!("another watch is using {}; give each its own --alert-queue", folder.display()))?;
        for path in waiting(folder)? {
            let Versioned { format } =
                serde_json::from_slice(&fs::read(&path)?).unwrap_or(Versioned { format: FORMAT });
            ensure!(
                format <= FORMAT,
                "{} has format {format}, and this capmatch reads up to {FORMAT}; upgrade",
                path.display()
            );
        }
        let (wake, woken) = mpsc::channel();
        let own_folder = folder.to_owned();
        let courier = thread::spawn(move || carry(&own_folder, &woken, deliver));
        Ok(Self { folder: folder.into(), wake, courier, _lock: lock })
    }

    pub fn add(&self, alert: &Alert) -> anyhow::Result<()> {
        let path = self.folder.join(format!("{:015}-{}.{EXTENSION}", alert.raised.as_millisecond(), alert.id));
        files::write(&path, serde_json::to_string(alert)? + "\n")?;
        Ok(self.wake.send(())?)
    }

    /// Tries once more, and fails if any alert is still waiting.
    pub fn close(self) -> anyhow::Result<()> {
        drop(self.wake);
        self.courier.join().map_err(|_| anyhow!("the delivery of alerts stopped"))?;
        let count = waiting(&self.folder)?.len();
        ensure!(count == 0, "alerts not delivered: {count}; they wait in {} for the next run", self.folder.display());
        Ok(())
    }
}

#[derive(Deserialize)]
struct Versioned {
    format: u32,
}

fn carry(folder: &Path, woken: &Receiver<()>, mut deliver: impl FnMut(&[u8]) -> anyhow::Result<()>) {
    let (mut pause, mut is_closing) = (FIRST_PAUSE, false);
    'passes: loop {
        // The newest first, and past any failure, so that no old or refused alert holds up a fresh one.
        for path in waiting(folder).unwrap_or_default().iter().rev() {
            let mut deliver_file = || anyhow::Ok(deliver(&fs::read(path)?).map(|()| fs::remove_file(path))??);
            if let Err(error) = deliver_file() {
                tracing::warn!(alert = %path.display(), "not delivered yet: {error:#}");
            }
            if woken.try_iter().count() > 0 {
                pause = FIRST_PAUSE;
                continue 'passes;
            }
        }
        if is_closing {
            return;
        }
        match woken.recv_timeout(pause) {
            Ok(()) => pause = FIRST_PAUSE,
            Err(RecvTimeoutError::Timeout) => pause = LONGEST_PAUSE.min(2 * pause),
            Err(RecvTimeoutError::Disconnected) => is_closing = true,
        }
    }
}

/// The oldest first.
fn waiting(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == EXTENSION));
    paths.sort();
    Ok(paths)
}

const FORMAT: u32 = 1;
/// Of its own, so that no other file in the folder is ever sent or removed.
const EXTENSION: &str = "alert";
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

#[cfg(test)]
mod tests {
    use super::*;

    const FALL: Event = Event::Fall { at_s: 6.0, impact_g: 3.0, jolt_g: 2.0, tilt_degrees: 80.0 };

    /// A queue whose first `failures` tries fail, and every try that it makes.
    fn open(folder: &Path, mut failures: usize) -> (Queue, Receiver<Vec<u8>>) {
        let (tried, tries) = mpsc::channel();
        let deliver = move |alert: &[u8]| {
            tried.send(alert.to_vec())?;
            failures.checked_sub(1).map_or(Ok(()), |left| {
                failures = left;
                Err(anyhow!("down"))
            })
        };
        (Queue::open(folder, deliver).unwrap(), tries)
    }

    #[test]
    fn an_alert_outlives_its_run_and_is_retried_under_one_id() {
        let folder = tempfile::tempdir().unwrap();
        let (queue, failed) = open(folder.path(), usize::MAX);
        queue.add(&Alert::new(&FALL, Some("ada"))).unwrap();
        assert!(Queue::open(folder.path(), |_| Ok(())).is_err_and(|error| error.to_string().contains("another watch")));
        assert!(queue.close().unwrap_err().to_string().contains("not delivered: 1"));

        let (queue, tries) = open(folder.path(), 1);
        let first = failed.recv().unwrap();
        assert_eq!(tries.iter().take(2).collect::<Vec<_>>(), [first.clone(), first]);
        queue.close().unwrap();
        assert_eq!(tries.iter().count(), 0);
    }

    #[test]
    fn an_alert_of_a_newer_format_is_refused_and_kept() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("1.alert");
        fs::write(&path, r#"{"format": 2}"#).unwrap();
        assert!(Queue::open(folder.path(), |_| Ok(())).is_err_and(|error| error.to_string().contains("format 2")));
        assert!(path.exists());
    }
}
