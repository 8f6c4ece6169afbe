//! Who is there: a few dozen bytes for each site that has connected.

use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Default)]
pub(super) struct Sites {
    known: BTreeMap<String, Known>,
    ready: usize,
}

struct Known {
    identity: Option<[u8; 32]>,
    /// Since when it has not been checked in.
    away_since: Option<Duration>,
    connected: bool,
}

impl Sites {
    pub fn connect(&mut self, now: Duration, site: &str, identity: [u8; 32]) {
        self.disconnect(now, site);
        let away_since = self.away_since(site).or(Some(now));
        self.known.insert(site.into(), Known { identity: Some(identity), away_since, connected: true });
    }

    /// Marks a connected site as ready for work, and tells whether it is connected.
    pub fn check_in(&mut self, site: &str) -> bool {
        let Some(known) = self.known.get_mut(site).filter(|known| known.connected) else { return false };
        self.ready += usize::from(known.away_since.take().is_some());
        true
    }

    pub fn disconnect(&mut self, now: Duration, site: &str) {
        let Some(known) = self.known.get_mut(site) else { return };
        known.connected = false;
        if known.away_since.is_none() {
            known.away_since = Some(now);
            self.ready -= 1;
        }
    }

    pub fn forget(&mut self, now: Duration, site: &str) {
        self.disconnect(now, site);
        self.known.remove(site);
    }

    /// Notes a site that a restarted engine awaits but has not yet heard from.
    pub fn expect(&mut self, now: Duration, site: &str) {
        self.known.insert(site.into(), Known { identity: None, away_since: Some(now), connected: false });
    }

    pub fn identity(&self, site: &str) -> Option<[u8; 32]> {
        self.known.get(site)?.identity
    }

    pub fn away_since(&self, site: &str) -> Option<Duration> {
        self.known.get(site)?.away_since
    }

    pub fn is_known(&self, site: &str) -> bool {
        self.known.contains_key(site)
    }

    pub fn is_ready(&self, site: &str) -> bool {
        self.known.get(site).is_some_and(|known| known.away_since.is_none())
    }

    pub fn ready_count(&self) -> usize {
        self.ready
    }

    /// In the order of their names, so that the order of arrival changes nothing.
    pub fn ready(&self) -> impl Iterator<Item = &str> {
        self.known.iter().filter(|(_, known)| known.away_since.is_none()).map(|(site, _)| site.as_str())
    }

    pub fn away(&self) -> impl Iterator<Item = &str> {
        self.known.iter().filter(|(_, known)| known.away_since.is_some()).map(|(site, _)| site.as_str())
    }
}
