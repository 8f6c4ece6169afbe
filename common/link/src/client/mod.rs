//! A site's end. It only ever dials out.

mod backoff;
mod carrier;
mod dial;
mod fault;

use std::sync::Arc;
use std::time::Duration;

use capmatch_proto::v1::coordinator_client::CoordinatorClient;
use capmatch_proto::v1::{Downstream, JoinRequest, ProbeRequest, ProbeResponse, RenewRequest, Upstream};
use hyper_util::rt::TokioIo;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::{Channel, Endpoint};
use tonic::{Response, Status, Streaming};

pub use backoff::Backoff;
pub use carrier::{Carrier, TransferError};
pub use dial::{Dialler, Route};
pub use fault::Fault;

use crate::{Certificate, Duplex, Key, root_cause, tls};

/// One gRPC connection. It is never reopened behind its owner's back: when it fails, dial again.
#[derive(Clone)]
pub struct Connection {
    channel: Channel,
    dialler: Arc<Dialler>,
    route: Route,
}

impl Connection {
    async fn over(stream: Box<dyn Duplex>, dialler: Arc<Dialler>, route: Route) -> Result<Self, Fault> {
        let mut stream = Some(stream);
        let connector = tower::service_fn(move |_| {
            std::future::ready(stream.take().map(TokioIo::new).ok_or("the connection was closed"))
        });
        let origin = dialler.uri()?;
        // The stream is already inside TLS. This scheme only stops tonic from adding another layer.
        let channel = Endpoint::from_static("http://coordinator")
            .origin(origin)
            .http2_keep_alive_interval(tls::PING_INTERVAL)
            .keep_alive_timeout(tls::PING_TIMEOUT)
            .keep_alive_while_idle(true)
            .initial_stream_window_size(tls::WINDOW / 2)
            .initial_connection_window_size(tls::WINDOW)
            .connect_with_connector(connector)
            .await
            .map_err(|error| Fault::Lost(root_cause(&error)))?;
        Ok(Self { channel, dialler, route })
    }

    pub fn route(&self) -> &Route {
        &self.route
    }

    /// For the coordinator's other services, such as gRPC health.
    pub fn channel(&self) -> Channel {
        self.channel.clone()
    }

    /// On a connection made with an invitation: has `key` certified, without sending its secret half.
    pub async fn join(&self, key: &Key) -> Result<Certificate, Fault> {
        let proof = key.prove(&self.dialler.credentials().key.public());
        let enrolment = answer(self.client().join(JoinRequest { public_key: key.public().into(), proof })).await?;
        certificate_for(key, &enrolment.certificate)
    }

    /// Later connections of the same dialler use the new certificate.
    pub async fn renew(&self) -> Result<Certificate, Fault> {
        let enrolment = answer(self.client().renew(RenewRequest {})).await?;
        let certificate = certificate_for(&self.dialler.credentials().key, &enrolment.certificate)?;
        self.dialler.set_certificate(certificate.clone());
        Ok(certificate)
    }

    pub async fn probe(&self) -> Result<ProbeResponse, Fault> {
        answer(self.client().probe(ProbeRequest {})).await
    }

    pub async fn attend(&self) -> Result<(mpsc::Sender<Upstream>, Instructions), Fault> {
        let (sender, replies) = mpsc::channel(QUEUED_REPLIES);
        let instructions = self.client().attend(ReceiverStream::new(replies)).await?.into_inner();
        Ok((sender, Instructions(instructions)))
    }

    /// Starts to keep a QUIC connection ready beside this one.
    pub fn carrier(&self) -> Carrier {
        Carrier::new(self.clone())
    }

    fn client(&self) -> CoordinatorClient<Channel> {
        CoordinatorClient::new(self.channel())
    }
}

pub struct Instructions(Streaming<Downstream>);

impl Instructions {
    /// Loses nothing if it is cancelled.
    pub async fn next(&mut self) -> Result<Downstream, Fault> {
        self.0.message().await?.ok_or_else(|| Fault::Lost("the coordinator ended the session".into()))
    }
}

async fn answer<T>(call: impl Future<Output = Result<Response<T>, Status>>) -> Result<T, Fault> {
    let response = timeout(LONGEST_CALL, call).await.map_err(|_| Fault::Lost("no answer in a minute".into()))?;
    Ok(response?.into_inner())
}

fn certificate_for(key: &Key, der: &[u8]) -> Result<Certificate, Fault> {
    let certificate = Certificate::from_der(der).ok().filter(|certificate| certificate.key() == key.public());
    certificate.ok_or_else(|| Fault::Lost("the coordinator sent no certificate for this site's key".into()))
}

const QUEUED_REPLIES: usize = 32;
const LONGEST_CALL: Duration = Duration::from_secs(60);
