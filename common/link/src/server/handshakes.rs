//! Caps the connections whose peer has not yet shown a certificate.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep, timeout};

#[derive(Default)]
pub struct Handshakes(VecDeque<(Instant, AbortHandle)>);

impl Handshakes {
    pub fn is_crowded(&mut self) -> bool {
        self.0.retain(|(_, task)| !task.is_finished());
        self.0.len() >= MOST
    }

    /// In a crowd the oldest handshake gives way once it has had its chance, so silent peers cannot hold every place.
    pub async fn start(&mut self, handshake: impl Future<Output = ()> + Send + 'static) {
        while self.is_crowded() {
            match self.0.pop_front_if(|(started, _)| started.elapsed() >= FAIR_CHANCE) {
                Some((_, oldest)) => oldest.abort(),
                None => sleep(Duration::from_millis(10)).await,
            }
        }
        self.0.push_back((Instant::now(), tokio::spawn(timeout(LONGEST, handshake)).abort_handle()));
    }
}

const MOST: usize = 256;
const FAIR_CHANCE: Duration = Duration::from_secs(2);
const LONGEST: Duration = Duration::from_secs(15);
