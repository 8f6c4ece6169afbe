//! The sites that the engine has been told about, and the way to each.

use std::collections::BTreeMap;
use std::sync::Arc;

use capmatch_link::server::{Roster, Session};
use capmatch_link::{PublicKey, Transport};
use capmatch_proto::v1::Downstream;

use crate::study::Notice;

#[derive(Default)]
pub struct Sessions(BTreeMap<Arc<str>, Site>);

struct Site {
    identity: PublicKey,
    session: Option<Session>,
    has_left: bool,
}

impl Sessions {
    /// An earlier session is usually dead. If not, two machines share a key, and the newer one stays.
    pub fn open(&mut self, site: Arc<str>, identity: PublicKey, session: Session) {
        let earlier = self.0.insert(site, Site { identity, session: Some(session), has_left: false });
        if let Some(session) = earlier.and_then(|site| site.session) {
            session.dismiss("another client has connected as this site; each site needs an invitation of its own");
        }
    }

    pub fn has_other_key(&self, site: &str, identity: &PublicKey) -> bool {
        self.0.get(site).is_some_and(|site| site.identity != *identity)
    }

    pub fn is_current(&self, site: &str, session: u64) -> bool {
        self.session(site).is_some_and(|current| current.id() == session)
    }

    /// False if the site is connected but has stopped reading.
    pub fn send(&self, site: &str, message: Downstream) -> bool {
        self.session(site).is_none_or(|session| session.send(message))
    }

    pub fn close(&mut self, site: &str) {
        if let Some(site) = self.0.get_mut(site) {
            site.session = None;
        }
    }

    pub fn mark_left(&mut self, site: &str) {
        if let Some(site) = self.0.get_mut(site) {
            site.has_left = true;
        }
    }

    pub fn has_left(&self, site: &str) -> bool {
        self.0.get(site).is_some_and(|site| site.has_left)
    }

    pub fn is_anyone_connected(&self) -> bool {
        self.0.values().any(|site| site.session.is_some())
    }

    /// Forgets the sites whose keys are off the roster, and names them.
    pub fn remove_revoked(&mut self, roster: &Roster) -> Vec<Arc<str>> {
        self.0.extract_if(.., |_, site| roster.name(&site.identity).is_none()).map(|(name, _)| name).collect()
    }

    pub fn describe(&self, roster: &Roster, notice: &mut Notice) {
        for (name, site) in &self.0 {
            notice.transports.insert(name.to_string(), roster.transport(&site.identity).unwrap_or(Transport::Grpc));
            notice.connected.extend(site.session.as_ref().map(|_| name.to_string()));
        }
    }

    fn session(&self, site: &str) -> Option<&Session> {
        self.0.get(site)?.session.as_ref()
    }
}
