//! Which keys are sites now. A certificate gets a peer through TLS; only the roster gets it any further.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::oneshot;

use crate::{PublicKey, Transport};

/// Clones share one roster.
#[derive(Clone, Default)]
pub struct Roster(Arc<Mutex<Seats>>);

#[derive(Default)]
struct Seats {
    sites: HashMap<PublicKey, Seat>,
    /// Holders of invitations, and revoked sites that have yet to be told.
    guests: Connections,
}

struct Seat {
    name: Arc<str>,
    transport: Option<Transport>,
    connections: Connections,
}

impl Roster {
    /// Cuts every connection of the keys that are left out.
    pub fn replace(&self, sites: impl IntoIterator<Item = (PublicKey, String)>) {
        let mut seats = self.lock();
        let mut before = std::mem::take(&mut seats.sites);
        for (key, name) in sites {
            let new = || Seat { name: name.into(), transport: None, connections: Connections::default() };
            seats.sites.insert(key, before.remove(&key).unwrap_or_else(new));
        }
    }

    pub fn name(&self, key: &PublicKey) -> Option<Arc<str>> {
        self.lock().sites.get(key).map(|seat| seat.name.clone())
    }

    /// What the site last used for a transfer, or has since opened for one.
    pub fn transport(&self, key: &PublicKey) -> Option<Transport> {
        self.lock().sites.get(key)?.transport
    }

    pub(super) fn set_transport(&self, key: &PublicKey, transport: Transport) {
        if let Some(seat) = self.lock().sites.get_mut(key) {
            seat.transport = Some(transport);
        }
    }

    /// Counts a new connection. The future completes when that connection must be cut.
    pub(super) fn admit(&self, key: &PublicKey) -> impl Future<Output = ()> + Send + use<> {
        let mut seats = self.lock();
        let (cut, stay) = match seats.sites.get_mut(key) {
            Some(seat) => (seat.connections.add(MOST_PER_SITE), Duration::MAX),
            None => (seats.guests.add(MOST_GUESTS), GUEST_STAY),
        };
        async move {
            let _ = tokio::time::timeout(stay, cut).await;
        }
    }

    fn lock(&self) -> MutexGuard<'_, Seats> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Dropping a sender cuts its connection.
#[derive(Default)]
struct Connections(VecDeque<oneshot::Sender<()>>);

impl Connections {
    /// The oldest gives way, as it is the likeliest to be dead already.
    fn add(&mut self, most: usize) -> oneshot::Receiver<()> {
        self.0.retain(|connection| !connection.is_closed());
        if self.0.len() >= most {
            self.0.pop_front();
        }
        let (sender, receiver) = oneshot::channel();
        self.0.push_back(sender);
        receiver
    }
}

pub const NOT_A_SITE: &str =
    "this site's key has been revoked or replaced: to take part again, ask the study team for a new invitation";
const MOST_PER_SITE: usize = 8;
const MOST_GUESTS: usize = 1024;
const GUEST_STAY: Duration = Duration::from_secs(60);
