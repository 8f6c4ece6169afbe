//! Keeps a session with the coordinator open, and the site's certificate fresh.

use std::sync::Arc;
use std::time::Duration;

use capmatch_link::client::{Backoff, Carrier, Connection, Dialler, Fault};
use capmatch_link::{Certificate, date, unix_now};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep};
use tracing::warn;

use super::Event;

/// Returns only when dialling again could not help.
pub async fn keep(
    dialler: Arc<Dialler>,
    mut certificate: Certificate,
    events: mpsc::Sender<Event>,
    carrier: watch::Sender<Option<Carrier>>,
) -> Event {
    let mut backoff = Backoff::default();
    let mut reported = String::new();
    let mut is_dropped = false;
    loop {
        // Waiting on UDP takes seconds, which a coordinator that is merely restarting does not call for.
        let tries_udp = is_dropped || backoff.failures() >= 4;
        let connection = if tries_udp { dialler.connect().await } else { dialler.connect_by_tcp().await };
        is_dropped = matches!(connection, Err(Fault::Silent { .. }));
        let fault = match connection {
            Ok(connection) => {
                let opened = Instant::now();
                let fault = attend(&connection, &mut certificate, &events, &carrier).await;
                carrier.send_replace(None);
                if opened.elapsed() >= STEADY {
                    backoff = Backoff::default();
                }
                reported.clear();
                fault
            }
            Err(fault) => Some(fault),
        };
        match fault {
            Some(fault) if fault.is_final() => return Event::TurnedAway(fault),
            Some(fault) if fault.to_string() != reported => {
                reported = fault.to_string();
                let _ = events.send(Event::Unreachable(fault)).await;
            }
            _ => {}
        }
        sleep(backoff.next_pause()).await;
    }
}

/// Returns the fault, unless it has been passed on as a mere disconnection.
async fn attend(
    connection: &Connection,
    certificate: &mut Certificate,
    events: &mpsc::Sender<Event>,
    carrier: &watch::Sender<Option<Carrier>>,
) -> Option<Fault> {
    let (replies, mut instructions) = match connection.attend().await {
        Ok(session) => session,
        Err(fault) => return Some(fault),
    };
    carrier.send_replace(Some(connection.carrier()));
    events.send(Event::Connected(replies, connection.route().clone())).await.ok()?;
    let listen = async {
        loop {
            match instructions.next().await {
                Ok(message) => events.send(Event::Instructed(message)).await.ok()?,
                Err(fault) => return Some(fault),
            }
        }
    };
    let fault = tokio::select! {
        fault = listen => fault?,
        () = renew(connection, certificate, events) => return None,
    };
    if fault.is_final() {
        return Some(fault);
    }
    events.send(Event::Disconnected(fault)).await.ok().and(None)
}

async fn renew(connection: &Connection, certificate: &mut Certificate, events: &mpsc::Sender<Event>) {
    let seconds = |seconds: i64| Duration::from_secs(seconds.max(1) as u64).min(CLOCK_CHECK);
    loop {
        while unix_now() < certificate.renewal_due() {
            sleep(seconds(certificate.renewal_due() - unix_now())).await;
        }
        match connection.renew().await {
            Ok(renewed) => {
                if events.send(Event::Renewed(renewed.clone())).await.is_err() {
                    return;
                }
                *certificate = renewed;
            }
            Err(fault) => warn!(%fault, expires = date(certificate.expires()), "cannot renew the certificate"),
        }
        // Even a clock that runs far ahead does not make a site renew without pause.
        sleep(seconds((certificate.expires() - certificate.renewal_due()) / 4)).await;
    }
}

/// A session that lasted this long was no failure to connect.
const STEADY: Duration = Duration::from_secs(1);
/// Timers stand still while a machine is suspended.
const CLOCK_CHECK: Duration = Duration::from_secs(10 * 60);
