//! Joining a study and taking part in its rounds.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use capmatch_client::ClientError;
use capmatch_client::agent::Recordings;
use capmatch_client::command::block_on;
use capmatch_client::membership::Membership;
use capmatch_link::Invitation;
use capmatch_signals::ReadOptions;

use crate::boundary::{Error, Status, free, give, guard, lock, required, text, to_handle, to_json};
use crate::claim::Claim;
use crate::participation::{Event, Participation};

/// This device's place in a study.
pub struct Site {
    // Fields are dropped in order, so the agent stops before its folder is given up.
    participation: Mutex<Option<Participation>>,
    state: Claim,
    data: PathBuf,
    sender: Sender<Event>,
    events: Mutex<Receiver<Event>>,
}

/// Makes a key in the folder `state` and enrols it, once. `invitation` is the text that `capmatch invite` printed.
///
/// It waits for the network, so keep it off the main thread. On Linux, ignore SIGPIPE before this call or
/// `capmatch_site_resume`, as for any socket.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn capmatch_site_join(invitation: *const c_char, state: *const c_char) -> Status {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let (invitation, state) = unsafe { (text(invitation, "invitation")?, text(state, "state")?) };
        let invitation: Invitation =
            invitation.parse().map_err(|error| Error::invalid(format_args!("cannot use the invitation: {error}")))?;
        let state = Claim::on(Path::new(state)).map_err(Error::failed)?;
        block_on(Membership::join(invitation, state.folder())).map_err(Error::failed)?.map_err(Error::failed)?;
        Ok(())
    })
}

/// Opens a folder that has joined. The site starts paused.
///
/// `data` is the folder of recordings to learn from. It may be empty for now, and is read again when it changes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn capmatch_site_open(
    state: *const c_char,
    data: *const c_char,
    out: Option<&mut MaybeUninit<*mut Site>>,
) -> Status {
    give(out, || {
        // SAFETY: the header's rule for strings.
        let (state, data) = unsafe { (text(state, "state")?, text(data, "data")?) };
        Site::open(Path::new(state), data.into()).map(to_handle).map_err(Error::failed)
    })
}

/// Connects and takes part in rounds, on threads of its own. It returns at once, and does nothing if it is running.
#[unsafe(no_mangle)]
pub extern "C" fn capmatch_site_resume(site: Option<&Site>) -> Status {
    guard(|| {
        let site = required(site, "site")?;
        let mut participation = lock(&site.participation)?;
        participation.take_if(|participation| !participation.is_running());
        if participation.is_none() {
            let recordings = site.recordings().map_err(Error::failed)?;
            let started = Participation::start(site.state.folder().into(), recordings, site.sender.clone());
            *participation = Some(started.map_err(Error::failed)?);
        }
        Ok(())
    })
}

/// Disconnects, leaving any round under way. When it returns nothing more is sent, and the app may be ended.
#[unsafe(no_mangle)]
pub extern "C" fn capmatch_site_pause(site: Option<&Site>) -> Status {
    guard(|| {
        *lock(&required(site, "site")?.participation)? = None;
        Ok(())
    })
}

/// Gives the oldest unread event as a JSON object, or null if none comes within `wait_ms`.
#[unsafe(no_mangle)]
pub extern "C" fn capmatch_site_next_event(
    site: Option<&Site>,
    wait_ms: u32,
    out: Option<&mut MaybeUninit<*mut c_char>>,
) -> Status {
    give(out, || {
        to_json(lock(&required(site, "site")?.events)?.recv_timeout(Duration::from_millis(wait_ms.into())).ok())
    })
}

/// Pauses first. Null is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn capmatch_site_free(site: Option<Box<Site>>) {
    free(site);
}

impl Site {
    fn open(state: &Path, data: PathBuf) -> Result<Self, ClientError> {
        Membership::load(state)?;
        let (sender, events) = mpsc::channel();
        let site = Self {
            participation: Mutex::default(),
            state: Claim::on(state)?,
            data,
            sender,
            events: Mutex::new(events),
        };
        site.recordings()?;
        Ok(site)
    }

    fn recordings(&self) -> Result<Recordings, ClientError> {
        Recordings::at(self.data.clone(), ReadOptions::default())
    }
}
