//! Reaches a coordinator: directly, through a proxy, or inside QUIC where TCP is blocked.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use capmatch_proto::v1::{Answer, Opening};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use tokio::io::AsyncBufReadExt;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsConnector;
use tonic::transport::Uri;
use tower::ServiceExt;

use super::{Connection, Fault};
use crate::pipe::{Broken, Pipe};
use crate::tls::{self, protocol};
use crate::{Address, Certificate, Credentials, IdentityError, root_cause};

/// Knows where a coordinator is and how to prove who is calling.
pub struct Dialler {
    address: Address,
    credentials: RwLock<Credentials>,
}

/// The way that a gRPC connection took.
#[derive(Clone, Debug, PartialEq)]
pub enum Route {
    Tcp,
    Proxy(String),
    Quic,
}

impl Dialler {
    pub fn new(address: Address, credentials: Credentials) -> Arc<Self> {
        Arc::new(Self { address, credentials: RwLock::new(credentials) })
    }

    pub fn address(&self) -> &Address {
        &self.address
    }

    /// Tries TCP and then UDP. If both fail, the fault is TCP's, which says more.
    pub async fn connect(self: &Arc<Self>) -> Result<Connection, Fault> {
        match self.connect_by_tcp().await {
            Err(fault @ (Fault::Closed { .. } | Fault::Silent { .. } | Fault::Proxy { .. })) => {
                let Ok(quic) = self.quic(protocol::GRPC_IN_QUIC).await else { return Err(fault) };
                // The coordinator may simply have started in the meantime.
                if let Ok(Ok(connection)) = timeout(Duration::from_secs(1), self.connect_by_tcp()).await {
                    return Ok(connection);
                }
                let (send, receive) = quic.open_bi().await.map_err(|error| Fault::Lost(error.to_string()))?;
                Connection::over(Box::new(tokio::io::join(receive, send)), self.clone(), Route::Quic).await
            }
            outcome => outcome,
        }
    }

    pub async fn connect_by_tcp(self: &Arc<Self>) -> Result<Connection, Fault> {
        let credentials = self.credentials();
        let connector = TlsConnector::from(Arc::new(tls::client(&credentials, protocol::GRPC)?));
        let (socket, route) = timeout(LONGEST_CONNECT, self.socket()).await.map_err(|_| self.silent("TCP"))??;
        let handshake = async {
            let mut stream = connector.connect(self.address.server_name(), socket).await?;
            // In TLS 1.3 a refusal of our certificate comes after the handshake, in place of HTTP/2's first frame.
            stream.fill_buf().await?;
            Ok(stream)
        };
        let stream = timeout(LONGEST_HANDSHAKE, handshake)
            .await
            .map_err(|_| self.silent("TCP"))?
            .map_err(|error| Fault::of_tls(&error, &self.address, credentials.certificate.expires()))?;
        Connection::over(Box::new(stream), self.clone(), route).await
    }

    /// Whether QUIC gets through and is admitted. Any answer to an empty transfer shows both.
    pub async fn try_quic(&self) -> Result<(), Fault> {
        let connection = self.quic(protocol::TRANSFERS).await?;
        let ask = async {
            let mut pipe = Pipe::quic(connection.open_bi().await.map_err(Broken::by)?);
            pipe.send_message(&Opening::default()).await?;
            pipe.receive_message::<Answer>().await
        };
        ask.await.map(drop).map_err(|Broken(reason)| Fault::Lost(reason))
    }

    /// Races the name's addresses, each with a head start on the next, as a coordinator may listen on only one.
    pub(super) async fn quic(&self, protocol: &[u8]) -> Result<quinn::Connection, Fault> {
        let config = tls::quic_client(&self.credentials(), protocol)?;
        let mut tries = JoinSet::new();
        for (place, address) in (0..).zip(self.resolve().await?) {
            let (config, host) = (config.clone(), self.address.host());
            tries.spawn(async move {
                sleep(HEAD_START * place).await;
                handshake_quic(config, address, &host).await.map_err(|error| Fault::Lost(root_cause(&*error)))
            });
        }
        let mut fault = self.silent("UDP");
        while let Ok(Some(Ok(outcome))) = timeout(LONGEST_QUIC_HANDSHAKE, tries.join_next()).await {
            match outcome {
                Ok(connection) => return Ok(connection),
                Err(latest) => fault = latest,
            }
        }
        Err(fault)
    }

    async fn socket(&self) -> Result<(TcpStream, Route), Fault> {
        let uri = self.uri()?;
        if let Some(proxy) = Matcher::from_env().intercept(&uri) {
            match self.through(&proxy, uri.clone()).await {
                // A proxy that is set for the whole machine cannot be expected to reach that machine's loopback.
                Err(_) if self.address.is_loopback() => {}
                outcome => return outcome,
            }
        }
        drop(self.resolve().await?);
        let closed = |error| Fault::Closed { address: self.address.clone(), cause: root_cause(&error) };
        Ok((tcp_connector().oneshot(uri).await.map_err(closed)?.into_inner(), Route::Tcp))
    }

    async fn through(&self, proxy: &Intercept, target: Uri) -> Result<(TcpStream, Route), Fault> {
        let name = proxy.uri().to_string();
        let failed = |cause| Fault::Proxy { proxy: name.clone(), address: self.address.clone(), cause };
        if proxy.uri().scheme_str() != Some("http") {
            return Err(failed("only http:// proxies are supported".into()));
        }
        let mut tunnel = Tunnel::new(proxy.uri().clone(), tcp_connector());
        if let Some(password) = proxy.basic_auth() {
            tunnel = tunnel.with_auth(password.clone());
        }
        let socket = tunnel.oneshot(target).await.map_err(|error| failed(root_cause(&error)))?;
        Ok((socket.into_inner(), Route::Proxy(name)))
    }

    async fn resolve(&self) -> Result<impl Iterator<Item = SocketAddr> + use<>, Fault> {
        let found = tokio::net::lookup_host((self.address.host(), self.address.port())).await;
        found.map_err(|error| Fault::Name { host: self.address.host(), cause: error.to_string() })
    }

    fn silent(&self, protocol: &'static str) -> Fault {
        Fault::Silent { address: self.address.clone(), protocol }
    }

    pub(super) fn uri(&self) -> Result<Uri, IdentityError> {
        format!("https://{}", self.address).parse().map_err(|_| IdentityError::Host { host: self.address.host() })
    }

    pub(super) fn credentials(&self) -> Credentials {
        self.credentials.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(super) fn set_certificate(&self, certificate: Certificate) {
        self.credentials.write().unwrap_or_else(PoisonError::into_inner).certificate = certificate;
    }
}

impl fmt::Display for Route {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Tcp => write!(formatter, "TCP"),
            Self::Proxy(proxy) => write!(formatter, "TCP through {proxy}"),
            Self::Quic => write!(formatter, "UDP"),
        }
    }
}

async fn handshake_quic(
    config: quinn::ClientConfig,
    address: SocketAddr,
    host: &str,
) -> Result<quinn::Connection, Box<dyn std::error::Error + Send + Sync>> {
    let socket = match address {
        SocketAddr::V4(_) => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)),
        SocketAddr::V6(_) => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)),
    };
    let connecting = tls::quic_endpoint(socket?, None)?.connect_with(config, address, host)?;
    Ok(connecting.await?)
}

fn tcp_connector() -> HttpConnector {
    let mut connector = HttpConnector::new();
    connector.enforce_http(false);
    connector.set_nodelay(true);
    connector
}

const LONGEST_CONNECT: Duration = Duration::from_secs(10);
const LONGEST_HANDSHAKE: Duration = Duration::from_secs(20);
const LONGEST_QUIC_HANDSHAKE: Duration = Duration::from_secs(5);
const HEAD_START: Duration = Duration::from_millis(250);
