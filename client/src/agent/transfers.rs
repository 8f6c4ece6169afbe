//! The long tasks of a round. They outlive a connection, and end when the agent no longer wants them.

use std::sync::Arc;

use bytes::Bytes;
use capmatch_link::client::{Backoff, Carrier, TransferError};
use capmatch_proto::v1::Transfer;
use capmatch_signals::Unlabelled;
use tokio::sync::{Mutex, watch};
use tokio::time::sleep;

use super::{Event, Recordings};
use crate::participant::Job;

type Carriers = watch::Receiver<Option<Carrier>>;

pub async fn learn(job: Job, carriers: Carriers, turn: Arc<Mutex<Recordings>>, wearers: Arc<[Unlabelled]>) -> Event {
    let transfer = &job.lesson().clone();
    Event::Worked(match persist(carriers, |carrier| async move { carrier.fetch(transfer).await }).await {
        Ok(lesson) => {
            tracing::info!(round = transfer.round, "learning");
            heavy(turn, move |_| job.run(&lesson, &wearers)).await
        }
        Err(reason) => job.give_up(&reason),
    })
}

pub async fn upload(transfer: Transfer, payload: Bytes, carriers: Carriers) -> Event {
    let (name, payload) = (&transfer, &payload);
    let outcome = persist(carriers, |carrier| async move { carrier.upload(name, payload).await }).await;
    Event::Uploaded(transfer, outcome)
}

/// Runs `work` off the thread that answers the coordinator's pings.
pub async fn heavy<T: Send + 'static>(
    recordings: Arc<Mutex<Recordings>>,
    work: impl FnOnce(&mut Recordings) -> T + Send + 'static,
) -> T {
    let mut recordings = recordings.lock_owned().await;
    let done = tokio::task::spawn_blocking(move || work(&mut recordings)).await;
    done.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
}

/// Tries a transfer on each new connection until it gets through or is refused.
async fn persist<T, F>(mut carriers: Carriers, transfer: impl Fn(Carrier) -> F) -> Result<T, String>
where
    F: Future<Output = Result<T, TransferError>>,
{
    let mut backoff = Backoff::default();
    loop {
        let carrier = carriers.wait_for(Option::is_some).await.ok().and_then(|carrier| carrier.clone());
        let carrier = carrier.ok_or("the client is stopping")?;
        let outcome = tokio::select! {
            outcome = transfer(carrier) => outcome,
            _ = carriers.changed() => continue,
        };
        match outcome {
            Ok(value) => return Ok(value),
            Err(TransferError::Refused(reason)) => return Err(reason),
            Err(TransferError::Broken(reason)) => tracing::warn!(reason, "a transfer broke off; trying again"),
        }
        sleep(backoff.next_pause()).await;
    }
}
