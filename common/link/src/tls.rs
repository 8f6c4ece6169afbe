//! TLS 1.3 with certificates on both sides, and the QUIC settings on top of it.

use std::fmt::Display;
use std::io;
use std::net::UdpSocket;
use std::sync::Arc;
use std::time::Duration;

use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use rustls::client::Resumption;
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use rustls::version::TLS13;
use rustls::{CipherSuite, ClientConfig, RootCertStore, ServerConfig};

use crate::{Credentials, IdentityError};

/// The names by which TLS negotiates what a connection carries.
pub mod protocol {
    pub const GRPC: &[u8] = b"h2";
    /// A transfer on each QUIC stream.
    pub const TRANSFERS: &[u8] = b"capmatch/1";
    /// gRPC on one QUIC stream, where TCP is blocked.
    pub const GRPC_IN_QUIC: &[u8] = b"capmatch-h2/1";
}

/// Sessions are never resumed, as resumption would skip the check of the certificate.
pub fn server(credentials: &Credentials, protocols: &[&[u8]]) -> Result<ServerConfig, IdentityError> {
    let verifier =
        WebPkiClientVerifier::builder_with_provider(roots(credentials)?, provider()).build().map_err(mismatch)?;
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])
        .map_err(mismatch)?
        .with_client_cert_verifier(verifier)
        .with_single_cert(vec![credentials.certificate.der().clone()], credentials.key.der().into())
        .map_err(mismatch)?;
    config.alpn_protocols = protocols.iter().map(|name| name.to_vec()).collect();
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(config)
}

pub fn client(credentials: &Credentials, protocol: &[u8]) -> Result<ClientConfig, IdentityError> {
    let mut config = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])
        .map_err(mismatch)?
        .with_root_certificates(roots(credentials)?)
        .with_client_auth_cert(vec![credentials.certificate.der().clone()], credentials.key.der().into())
        .map_err(mismatch)?;
    config.alpn_protocols = vec![protocol.to_vec()];
    config.resumption = Resumption::disabled();
    Ok(config)
}

pub fn quic_server(credentials: &Credentials) -> Result<quinn::ServerConfig, IdentityError> {
    let tls = server(credentials, &[protocol::TRANSFERS, protocol::GRPC_IN_QUIC])?;
    let mut config = quinn::ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(tls).map_err(mismatch)?));
    let mut transport = quic_transport();
    transport.max_concurrent_bidi_streams(MOST_STREAMS.into());
    config
        .transport_config(Arc::new(transport))
        .max_incoming(2048)
        .incoming_buffer_size(16 << 10)
        .incoming_buffer_size_total(16 << 20);
    Ok(config)
}

pub fn quic_client(credentials: &Credentials, protocol: &[u8]) -> Result<quinn::ClientConfig, IdentityError> {
    let tls = QuicClientConfig::try_from(client(credentials, protocol)?).map_err(mismatch)?;
    let mut config = quinn::ClientConfig::new(Arc::new(tls));
    let mut transport = quic_transport();
    transport.max_concurrent_bidi_streams(0u32.into()).keep_alive_interval(Some(QUIC_IDLE / 4));
    config.transport_config(Arc::new(transport));
    Ok(config)
}

pub fn quic_endpoint(socket: UdpSocket, server: Option<quinn::ServerConfig>) -> io::Result<quinn::Endpoint> {
    // The default buffer drops packets whenever the process waits for a core. The system may grant less.
    let _ = socket2::SockRef::from(&socket).set_recv_buffer_size(WINDOW as usize);
    let mut config = quinn::EndpointConfig::default();
    config.max_udp_payload_size(LARGEST_PACKET).map_err(io::Error::other)?;
    quinn::Endpoint::new(config, server, socket, Arc::new(quinn::TokioRuntime))
}

fn quic_transport() -> quinn::TransportConfig {
    let mut discovery = quinn::MtuDiscoveryConfig::default();
    discovery.upper_bound(LARGEST_PACKET);
    let mut transport = quinn::TransportConfig::default();
    transport
        .mtu_discovery_config(Some(discovery))
        .max_concurrent_uni_streams(0u32.into())
        .datagram_receive_buffer_size(None)
        .max_idle_timeout(Some(QUIC_IDLE.try_into().expect("seconds fit a QUIC integer")))
        .stream_receive_window(WINDOW.into())
        .receive_window(WINDOW.into())
        .send_window(WINDOW.into())
        // Cubic takes every lost packet for congestion, and crawls on a radio link.
        .congestion_controller_factory(Arc::new(quinn::congestion::BbrConfig::default()));
    transport
}

fn roots(credentials: &Credentials) -> Result<Arc<RootCertStore>, IdentityError> {
    let mut roots = RootCertStore::empty();
    roots.add(credentials.authority.der().clone()).map_err(mismatch)?;
    Ok(Arc::new(roots))
}

fn provider() -> Arc<CryptoProvider> {
    let mut provider = aws_lc_rs::default_provider();
    // The cheapest first: encryption is much of what a transfer costs.
    provider.cipher_suites.sort_by_key(|suite| suite.suite() != CipherSuite::TLS13_AES_128_GCM_SHA256);
    Arc::new(provider)
}

fn mismatch(error: impl Display) -> IdentityError {
    IdentityError::Mismatch(error.to_string())
}

/// Bytes that a connection may have in flight: a whole lesson.
pub const WINDOW: u32 = 4 << 20;
/// Streams that a site may have open on one connection.
pub const MOST_STREAMS: u32 = 8;
/// How often gRPC asks whether its peer is alive, and how long it waits to hear.
pub const PING_INTERVAL: Duration = Duration::from_secs(10);
pub const PING_TIMEOUT: Duration = Duration::from_secs(30);
const QUIC_IDLE: Duration = Duration::from_secs(20);
/// For paths with jumbo frames. Quinn hands the kernel ten packets at once, and the ten must fit in 64 KiB.
const LARGEST_PACKET: u16 = 6400;
