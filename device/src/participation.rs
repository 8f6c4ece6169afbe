//! The agent of `capmatch client run`, on a thread that can be stopped at any moment.

use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::path::PathBuf;
use std::sync::mpsc::Sender;
use std::thread::{self, JoinHandle};

use capmatch_client::agent::{self, News, Recordings};
use capmatch_client::command::block_on;
use serde::Serialize;
use tokio::sync::oneshot;

use crate::boundary::describe;

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub(crate) enum Event {
    Paused,
    Finished,
    Failed {
        reason: String,
    },
    #[serde(untagged)]
    News(News),
}

/// Dropping it stops the agent and closes its connections. Its last event is one of the three above.
pub(crate) struct Participation {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Participation {
    pub fn start(state: PathBuf, recordings: Recordings, events: Sender<Event>) -> io::Result<Self> {
        // A phone has other work to do. The pool is the library's own, and a second call finds it made.
        let _ = rayon::ThreadPoolBuilder::new().num_threads(1).build_global();
        let (stop, mut stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("capmatch-site".into()).spawn(move || {
            let news = events.clone();
            let tell = Box::new(move |told| _ = news.send(Event::News(told)));
            let run = async {
                tokio::select! {
                    _ = &mut stopped => Ok(Event::Paused),
                    outcome = agent::run_and_tell(&state, recordings, tell) => outcome.map(|()| Event::Finished),
                }
            };
            let last = match panic::catch_unwind(AssertUnwindSafe(|| block_on(run))) {
                Ok(Ok(outcome)) => outcome.map_err(|error| error.to_string()),
                Ok(Err(error)) => Err(error.to_string()),
                Err(panic) => Err(describe(&*panic)),
            };
            // First, so that an app which answers the event by resuming is not told that it is running.
            drop(stopped);
            let _ = events.send(last.unwrap_or_else(|reason| Event::Failed { reason }));
        })?;
        Ok(Self { stop: Some(stop), thread: Some(thread) })
    }

    pub fn is_running(&self) -> bool {
        self.stop.as_ref().is_some_and(|stop| !stop.is_closed())
    }
}

impl Drop for Participation {
    fn drop(&mut self) {
        self.stop = None;
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
