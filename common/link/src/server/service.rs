//! The gRPC service. Every request is held against the roster afresh.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use capmatch_proto::v1::coordinator_server::Coordinator;
use capmatch_proto::v1::{
    Chunk, Downstream, Enrolment, JoinRequest, ProbeRequest, ProbeResponse, RenewRequest, Upstream, upstream,
};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tokio_stream::{Stream, StreamExt};
use tonic::{Request, Response, Status, Streaming};

use super::guarded::Peer;
use super::roster::NOT_A_SITE;
use super::{Denial, Event, Registrar, Session, Shared, transfer};
use crate::pipe::{Pipe, QUEUED_CHUNKS};
use crate::{Certificate, Key, PublicKey};

pub struct Service(pub Arc<Shared>);

impl Service {
    fn site<T>(&self, request: &Request<T>) -> Result<(Arc<str>, PublicKey), Status> {
        let key = peer(request)?;
        Ok((self.0.roster.name(&key).ok_or_else(|| Status::permission_denied(NOT_A_SITE))?, key))
    }

    async fn enrol(
        &self,
        issue: impl FnOnce(&dyn Registrar) -> Result<Certificate, Denial> + Send + 'static,
    ) -> Result<Response<Enrolment>, Status> {
        let registrar = self.0.registrar.clone();
        match tokio::task::spawn_blocking(move || issue(&*registrar)).await.map_err(stopping)? {
            Ok(certificate) => Ok(Response::new(Enrolment { certificate: certificate.der().to_vec() })),
            Err(Denial::Refused(reason)) => Err(Status::permission_denied(reason)),
            Err(Denial::Unavailable(reason)) => Err(Status::unavailable(reason)),
        }
    }
}

#[tonic::async_trait]
impl Coordinator for Service {
    type AttendStream = ReceiverStream<Result<Downstream, Status>>;
    type CarryStream = Pin<Box<dyn Stream<Item = Result<Chunk, Status>> + Send>>;

    async fn join(&self, request: Request<JoinRequest>) -> Result<Response<Enrolment>, Status> {
        let invitation = peer(&request)?;
        let JoinRequest { public_key, proof } = request.into_inner();
        let key = public_key.try_into().ok().filter(|key| Key::is_proven(key, &invitation, &proof));
        let key = key.ok_or_else(|| Status::permission_denied("the request is not signed by the key that it names"))?;
        self.enrol(move |registrar| registrar.join(invitation, key)).await
    }

    async fn renew(&self, request: Request<RenewRequest>) -> Result<Response<Enrolment>, Status> {
        let (site, key) = self.site(&request)?;
        self.enrol(move |registrar| registrar.renew(&site, key)).await
    }

    async fn probe(&self, request: Request<ProbeRequest>) -> Result<Response<ProbeResponse>, Status> {
        self.site(&request)?;
        Ok(Response::new(self.0.registrar.probe()))
    }

    async fn attend(&self, request: Request<Streaming<Upstream>>) -> Result<Response<Self::AttendStream>, Status> {
        static SESSIONS: AtomicU64 = AtomicU64::new(0);
        let (site, identity) = self.site(&request)?;
        let (outbox, instructions) = mpsc::channel(QUEUED_INSTRUCTIONS);
        let session = Session { id: SESSIONS.fetch_add(1, Ordering::Relaxed), outbox };
        let (events, id) = (self.0.events.clone(), session.id);
        events.send(Event::Connected { site: site.clone(), identity, session }).await.map_err(stopping)?;
        tokio::spawn(relay(request.into_inner(), site, id, events));
        Ok(Response::new(ReceiverStream::new(instructions)))
    }

    async fn carry(&self, request: Request<Streaming<Chunk>>) -> Result<Response<Self::CarryStream>, Status> {
        let (_, key) = self.site(&request)?;
        let (sender, chunks) = mpsc::channel(QUEUED_CHUNKS);
        tokio::spawn(transfer::serve(Pipe::grpc(sender, request.into_inner()), key, self.0.clone()));
        Ok(Response::new(Box::pin(ReceiverStream::new(chunks).map(Ok))))
    }
}

async fn relay(mut messages: Streaming<Upstream>, site: Arc<str>, session: u64, events: mpsc::Sender<Event>) {
    while let Ok(Some(message)) = messages.message().await {
        let event = match message.kind {
            Some(upstream::Kind::Reply(reply)) => Event::Replied { site: site.clone(), session, reply },
            Some(upstream::Kind::Farewell(_)) => Event::Left { site: site.clone() },
            None => continue,
        };
        if events.send(event).await.is_err() {
            return;
        }
    }
    let _ = events.send(Event::Disconnected { site, session }).await;
}

fn peer<T>(request: &Request<T>) -> Result<PublicKey, Status> {
    request.extensions().get().map(|Peer(key)| *key).ok_or_else(|| Status::unauthenticated("no certificate"))
}

fn stopping<E>(_: E) -> Status {
    Status::unavailable("the coordinator is stopping")
}

const QUEUED_INSTRUCTIONS: usize = 32;
