//! A clock that jumps from one event to the next.

use std::collections::BTreeMap;
use std::time::Duration;

pub(super) struct Clock<E> {
    now: Duration,
    scheduled: u64,
    /// Events at one time keep the order in which they were scheduled.
    events: BTreeMap<(Duration, u64), E>,
}

impl<E> Clock<E> {
    pub fn new() -> Self {
        Self { now: Duration::ZERO, scheduled: 0, events: BTreeMap::new() }
    }

    pub fn now(&self) -> Duration {
        self.now
    }

    pub fn after(&mut self, delay: Duration, event: E) {
        self.scheduled += 1;
        self.events.insert((self.now + delay, self.scheduled), event);
    }

    /// Moves to the next event, or to the alarm if that comes sooner and then gives nothing.
    pub fn advance(&mut self, alarm: Duration) -> Option<E> {
        let next = self.events.first_entry().filter(|next| next.key().0 <= alarm);
        self.now = next.as_ref().map_or(alarm, |next| next.key().0).max(self.now);
        next.map(|next| next.remove())
    }

    pub fn is_idle(&self) -> bool {
        self.events.is_empty()
    }
}
