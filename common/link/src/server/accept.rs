//! Takes connections through their handshake and on to the service that they ask for.

use std::sync::Arc;
use std::time::Duration;

use quinn::crypto::rustls::HandshakeData;
use rustls::pki_types::CertificateDer;
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use super::guarded::Guarded;
use super::handshakes::Handshakes;
use super::{Shared, transfer};
use crate::pipe::Pipe;
use crate::tls::protocol;
use crate::{Certificate, PublicKey, Transport};

pub async fn tcp(listener: TcpListener, tls: TlsAcceptor, shared: Arc<Shared>) {
    let mut handshakes = Handshakes::default();
    loop {
        let (socket, from) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_secs(1)).await;
                continue;
            }
        };
        let _ = socket.set_nodelay(true);
        let (handshake, shared) = (tls.accept(socket), shared.clone());
        let admit = async move {
            match handshake.await {
                Ok(stream) => {
                    if let Some(peer) = stream.get_ref().1.peer_certificates().and_then(key_of) {
                        let _ = shared.streams.send(Guarded::new(stream, peer, shared.roster.admit(&peer))).await;
                    }
                }
                Err(error) => tracing::debug!(%from, %error, "refused a TCP connection"),
            }
        };
        handshakes.start(admit).await;
    }
}

pub async fn quic(endpoint: quinn::Endpoint, shared: Arc<Shared>) {
    let mut handshakes = Handshakes::default();
    while let Some(incoming) = endpoint.accept().await {
        // A forged source address cannot answer a retry, so it gets no place in a crowd.
        if handshakes.is_crowded() && incoming.may_retry() {
            let _ = incoming.retry();
            continue;
        }
        let (from, shared) = (incoming.remote_address(), shared.clone());
        let admit = async move {
            match incoming.await {
                Ok(connection) => drop(tokio::spawn(serve_quic(connection, shared))),
                Err(error) => tracing::debug!(%from, %error, "refused a QUIC connection"),
            }
        };
        handshakes.start(admit).await;
    }
}

async fn serve_quic(connection: quinn::Connection, shared: Arc<Shared>) -> Option<()> {
    let peer = key_of(&connection.peer_identity()?.downcast::<Vec<CertificateDer>>().ok()?)?;
    let protocol = connection.handshake_data()?.downcast::<HandshakeData>().ok()?.protocol?;
    let cut = shared.roster.admit(&peer);
    let serve = async {
        if protocol == protocol::GRPC_IN_QUIC {
            let (send, receive) = connection.accept_bi().await.ok()?;
            let stream = Guarded::new(tokio::io::join(receive, send), peer, std::future::pending());
            shared.streams.send(stream).await.ok()?;
            connection.closed().await;
        } else if shared.roster.name(&peer).is_some() {
            shared.roster.set_transport(&peer, Transport::Quic);
            while let Ok(streams) = connection.accept_bi().await {
                tokio::spawn(transfer::serve(Pipe::quic(streams), peer, shared.clone()));
            }
        }
        Some(())
    };
    tokio::select! {
        _ = serve => {}
        () = cut => {}
    }
    connection.close(0u32.into(), b"the coordinator no longer admits this connection");
    Some(())
}

fn key_of(chain: &[CertificateDer]) -> Option<PublicKey> {
    Some(Certificate::from_der(chain.first()?).ok()?.key())
}
