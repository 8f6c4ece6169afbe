//! Moves lessons and uploads: over QUIC while it works, and over gRPC while it does not.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use capmatch_proto::v1::{Answer, Opening, Transfer, answer, opening};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_stream::wrappers::ReceiverStream;

use super::{Connection, Dialler, Route};
use crate::Transport;
use crate::pipe::{Broken, Pipe, QUEUED_CHUNKS};
use crate::tls::protocol;

#[derive(Clone)]
pub struct Carrier {
    control: Connection,
    quic: watch::Receiver<Quic>,
    _keeper: Arc<JoinSet<()>>,
}

enum Quic {
    FirstTry,
    Up(quinn::Connection),
    Down,
}

impl Carrier {
    pub(super) fn new(control: Connection) -> Self {
        let (state, quic) = watch::channel(Quic::FirstTry);
        let mut keeper = JoinSet::new();
        // Where a proxy is the way out, nothing goes round it.
        if !matches!(control.route, Route::Proxy(_)) {
            keeper.spawn(keep_quic(control.dialler.clone(), state));
        }
        Self { control, quic, _keeper: Arc::new(keeper) }
    }

    /// The payload has the stated length. Its hash is for the receiver to check.
    pub async fn fetch(&self, transfer: &Transfer) -> Result<Bytes, TransferError> {
        let fetch = |mut pipe: Pipe| async move {
            pipe.send_message(&Opening { kind: Some(opening::Kind::Fetch(transfer.clone())) }).await?;
            granted(&mut pipe).await?;
            Ok(pipe.receive(transfer.length).await?)
        };
        self.carry(fetch).await
    }

    /// Returns once the coordinator has acknowledged the whole payload.
    pub async fn upload(&self, transfer: &Transfer, payload: &Bytes) -> Result<Transport, TransferError> {
        let upload = |mut pipe: Pipe| async move {
            pipe.send_message(&Opening { kind: Some(opening::Kind::Upload(transfer.clone())) }).await?;
            granted(&mut pipe).await?;
            pipe.send(payload.clone()).await?;
            granted(&mut pipe).await?;
            Ok(pipe.transport())
        };
        self.carry(upload).await
    }

    async fn carry<T, F>(&self, transfer: impl Fn(Pipe) -> F) -> Result<T, TransferError>
    where
        F: Future<Output = Result<T, TransferError>>,
    {
        if let Some(quic) = self.quic().await
            && let Ok(streams) = quic.open_bi().await
        {
            match transfer(Pipe::quic(streams)).await {
                Err(TransferError::Broken(reason)) => {
                    tracing::info!(reason, "a transfer over QUIC failed; trying gRPC");
                    quic.close(0u32.into(), b"falling back to gRPC");
                }
                outcome => return outcome,
            }
        }
        let (sender, chunks) = mpsc::channel(QUEUED_CHUNKS);
        let response = self.control.client().carry(ReceiverStream::new(chunks)).await.map_err(Broken::from)?;
        transfer(Pipe::grpc(sender, response.into_inner())).await
    }

    async fn quic(&self) -> Option<quinn::Connection> {
        let mut state = self.quic.clone();
        match &*state.wait_for(|state| !matches!(state, Quic::FirstTry)).await.ok()? {
            Quic::Up(connection) => Some(connection.clone()),
            Quic::FirstTry | Quic::Down => None,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum TransferError {
    /// Not worth another try.
    #[error("the coordinator refused the transfer: {0}")]
    Refused(String),
    #[error("{0}")]
    Broken(String),
}

impl From<Broken> for TransferError {
    fn from(Broken(reason): Broken) -> Self {
        Self::Broken(reason)
    }
}

async fn granted(pipe: &mut Pipe) -> Result<(), TransferError> {
    match pipe.receive_message::<Answer>().await?.kind {
        Some(answer::Kind::Granted(_)) => Ok(()),
        Some(answer::Kind::Refused(reason)) => Err(TransferError::Refused(reason)),
        None => Err(TransferError::Refused("its answer is of a kind that this release does not know".into())),
    }
}

/// Never gives up, so a site returns to QUIC when its firewall allows.
async fn keep_quic(dialler: Arc<Dialler>, state: watch::Sender<Quic>) {
    loop {
        let reason = match dialler.quic(protocol::TRANSFERS).await {
            Ok(connection) => {
                if matches!(state.send_replace(Quic::Up(connection.clone())), Quic::Down) {
                    tracing::info!("QUIC works again");
                }
                connection.closed().await.to_string()
            }
            Err(fault) => fault.to_string(),
        };
        if !matches!(state.send_replace(Quic::Down), Quic::Down) {
            tracing::info!(reason, "QUIC is unavailable; transfers use gRPC until it returns");
        }
        sleep(PAUSE).await;
    }
}

const PAUSE: Duration = Duration::from_secs(10);
