//! The coordinator's end: authenticates sites and turns what they do into events.

mod accept;
mod guarded;
mod handshakes;
mod roster;
mod service;
mod sockets;
mod transfer;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use capmatch_proto::v1::coordinator_server::CoordinatorServer;
use capmatch_proto::v1::{Downstream, ProbeResponse, Reply, Transfer};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::task::JoinSet;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

pub use roster::Roster;
pub use sockets::{BindError, Sockets};

use crate::tls::{self, protocol};
use crate::{Certificate, Credentials, PublicKey};

/// Listens until it is dropped.
pub struct Server {
    endpoint: quinn::Endpoint,
    _tasks: JoinSet<()>,
}

impl Server {
    /// Must be called within a Tokio runtime. Sites wait while the events are not taken.
    pub fn start(
        sockets: Sockets,
        credentials: &Credentials,
        roster: Roster,
        registrar: Arc<dyn Registrar>,
    ) -> io::Result<(Self, mpsc::Receiver<Event>)> {
        let tls = tls::server(credentials, &[protocol::GRPC]).map_err(io::Error::other)?;
        let quic = tls::quic_server(credentials).map_err(io::Error::other)?;
        let (listener, endpoint) = sockets.listen(quic)?;
        let (events, receiver) = mpsc::channel(QUEUED_EVENTS);
        let (streams, incoming) = mpsc::channel(QUEUED_EVENTS);
        let shared = Arc::new(Shared { roster, registrar, events, streams, uploads: Semaphore::new(UPLOAD_MEMORY) });

        let (_, health) = tonic_health::server::health_reporter();
        let service = CoordinatorServer::new(service::Service(shared.clone())).max_decoding_message_size(LONGEST_REPLY);
        let grpc = tonic::transport::Server::builder()
            .http2_keepalive_interval(Some(tls::PING_INTERVAL))
            .http2_keepalive_timeout(Some(tls::PING_TIMEOUT))
            .initial_stream_window_size(tls::WINDOW / 2)
            .initial_connection_window_size(tls::WINDOW)
            .max_concurrent_streams(tls::MOST_STREAMS)
            .add_service(service)
            .add_service(health)
            .serve_with_incoming(ReceiverStream::new(incoming).map(Ok::<_, io::Error>));

        let mut tasks = JoinSet::new();
        tasks.spawn(accept::tcp(listener, Arc::new(tls).into(), shared.clone()));
        tasks.spawn(accept::quic(endpoint.clone(), shared));
        tasks.spawn(async {
            if let Err(error) = grpc.await {
                tracing::error!(%error, "the gRPC server stopped");
            }
        });
        Ok((Self { endpoint, _tasks: tasks }, receiver))
    }

    /// Tells sites at once, as UDP would leave them to wait for a time-out.
    pub async fn close(self) {
        self.endpoint.close(0u32.into(), b"the coordinator has stopped");
        let _ = tokio::time::timeout(Duration::from_millis(200), self.endpoint.wait_idle()).await;
    }
}

/// Issues certificates. Its calls may block.
pub trait Registrar: Send + Sync {
    /// On success the key must be on the roster.
    fn join(&self, invitation: PublicKey, key: PublicKey) -> Result<Certificate, Denial>;
    fn renew(&self, site: &str, key: PublicKey) -> Result<Certificate, Denial>;
    fn probe(&self) -> ProbeResponse;
}

/// Why no certificate was issued, in words for the site.
#[derive(Debug)]
pub enum Denial {
    Refused(String),
    Unavailable(String),
}

/// Something that a site on the roster did. A refusal is final, and its words go to the site.
pub enum Event {
    Connected {
        site: Arc<str>,
        identity: PublicKey,
        session: Session,
    },
    Replied {
        site: Arc<str>,
        session: u64,
        reply: Reply,
    },
    /// The site has heard that the run is over.
    Left {
        site: Arc<str>,
    },
    Disconnected {
        site: Arc<str>,
        session: u64,
    },
    Fetch {
        site: Arc<str>,
        transfer: Transfer,
        answer: Answer<Bytes>,
    },
    /// Comes before any of the payload is read.
    Offer {
        site: Arc<str>,
        transfer: Transfer,
        answer: Answer<()>,
    },
    /// The payload has the stated length. Its hash is for the receiver to check.
    Upload {
        site: Arc<str>,
        transfer: Transfer,
        payload: Bytes,
        answer: Answer<()>,
    },
}

pub type Answer<T> = oneshot::Sender<Result<T, String>>;

/// The way to one connected site. Dropping it ends the session, and the site dials again.
pub struct Session {
    id: u64,
    outbox: mpsc::Sender<Result<Downstream, Status>>,
}

impl Session {
    pub fn id(&self) -> u64 {
        self.id
    }

    /// False if the site has gone or has stopped reading.
    #[must_use]
    pub fn send(&self, message: Downstream) -> bool {
        self.outbox.try_send(Ok(message)).is_ok()
    }

    /// Ends the session in a way that tells the site not to come back.
    pub fn dismiss(self, reason: &str) {
        let _ = self.outbox.try_send(Err(Status::permission_denied(reason)));
    }
}

struct Shared {
    roster: Roster,
    registrar: Arc<dyn Registrar>,
    events: mpsc::Sender<Event>,
    /// Authenticated connections on their way to the gRPC server.
    streams: mpsc::Sender<guarded::Guarded>,
    /// A permit for each byte of the uploads in flight.
    uploads: Semaphore,
}

const QUEUED_EVENTS: usize = 64;
const LONGEST_REPLY: usize = 1 << 20;
const UPLOAD_MEMORY: usize = crate::pipe::LONGEST_PAYLOAD as usize;
