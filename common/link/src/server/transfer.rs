//! Serves one fetch or upload.

use std::sync::Arc;
use std::time::Duration;

use capmatch_proto::v1::{self, Granted, Opening, Transfer, answer, opening};
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::roster::NOT_A_SITE;
use super::{Answer, Event, Shared};
use crate::PublicKey;
use crate::pipe::{Broken, LONGEST_PAYLOAD, Pipe};

pub async fn serve(mut pipe: Pipe, peer: PublicKey, shared: Arc<Shared>) {
    let whole = async {
        match carry(&mut pipe, &peer, &shared).await {
            Ok(()) => pipe.finish().await,
            Err(error) => tracing::debug!(%error, "a transfer broke off"),
        }
    };
    let _ = timeout(LONGEST_TRANSFER, whole).await;
}

async fn carry(pipe: &mut Pipe, peer: &PublicKey, shared: &Shared) -> Result<(), Broken> {
    let opening: Opening = timeout(LONGEST_OPENING, pipe.receive_message()).await.map_err(Broken::by)??;
    let Some(site) = shared.roster.name(peer) else { return refuse(pipe, NOT_A_SITE).await };
    shared.roster.set_transport(peer, pipe.transport());
    match opening.kind {
        Some(opening::Kind::Fetch(transfer)) => {
            match ask(shared, |answer| Event::Fetch { site, transfer, answer }).await? {
                Ok(payload) => {
                    grant(pipe).await?;
                    pipe.send(payload).await
                }
                Err(reason) => refuse(pipe, &reason).await,
            }
        }
        Some(opening::Kind::Upload(transfer)) => match upload(pipe, site, transfer, shared).await? {
            Ok(()) => grant(pipe).await,
            Err(reason) => refuse(pipe, &reason).await,
        },
        None => refuse(pipe, "this coordinator does not know that kind of transfer").await,
    }
}

/// The site sends nothing until there is room for it, so memory does not follow the cohort's size.
async fn upload(
    pipe: &mut Pipe,
    site: Arc<str>,
    transfer: Transfer,
    shared: &Shared,
) -> Result<Result<(), String>, Broken> {
    if transfer.length > LONGEST_PAYLOAD {
        return Ok(Err(format!("an upload has at most {LONGEST_PAYLOAD} bytes, not {}", transfer.length)));
    }
    let offer = |answer| Event::Offer { site: site.clone(), transfer: transfer.clone(), answer };
    if let Err(reason) = ask(shared, offer).await? {
        return Ok(Err(reason));
    }
    let _room = shared.uploads.acquire_many(transfer.length as u32).await.map_err(Broken::by)?;
    grant(pipe).await?;
    let payload = pipe.receive(transfer.length).await?;
    ask(shared, |answer| Event::Upload { site, transfer, payload, answer }).await
}

async fn ask<T>(shared: &Shared, event: impl FnOnce(Answer<T>) -> Event) -> Result<Result<T, String>, Broken> {
    let (answer, answered) = oneshot::channel();
    let _ = shared.events.send(event(answer)).await;
    answered.await.map_err(Broken::by)
}

async fn grant(pipe: &mut Pipe) -> Result<(), Broken> {
    pipe.send_message(&v1::Answer { kind: Some(answer::Kind::Granted(Granted {})) }).await
}

async fn refuse(pipe: &mut Pipe, reason: &str) -> Result<(), Broken> {
    pipe.send_message(&v1::Answer { kind: Some(answer::Kind::Refused(reason.into())) }).await
}

const LONGEST_OPENING: Duration = Duration::from_secs(30);
const LONGEST_TRANSFER: Duration = Duration::from_secs(30 * 60);
