//! One port number, for both TCP and UDP.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, UdpSocket};

use crate::tls;

#[derive(Debug)]
pub struct Sockets {
    tcp: TcpListener,
    udp: UdpSocket,
    address: SocketAddr,
}

impl Sockets {
    /// Port 0 takes any number that is free for both.
    pub fn bind(address: SocketAddr) -> Result<Self, BindError> {
        let tries = if address.port() == 0 { 20 } else { 1 };
        (1..tries).find_map(|_| Self::bind_once(address).ok()).map_or_else(|| Self::bind_once(address), Ok)
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    fn bind_once(address: SocketAddr) -> Result<Self, BindError> {
        let failed = |protocol| {
            move |cause: io::Error| match cause.kind() {
                ErrorKind::AddrInUse => BindError::InUse { address, protocol },
                ErrorKind::AddrNotAvailable => BindError::NotLocal { address },
                _ => BindError::Other { address, protocol, cause },
            }
        };
        let tcp = TcpListener::bind(address).map_err(failed("TCP"))?;
        let address = tcp.local_addr().map_err(failed("TCP"))?;
        Ok(Self { tcp, udp: UdpSocket::bind(address).map_err(failed("UDP"))?, address })
    }

    pub(super) fn listen(self, quic: quinn::ServerConfig) -> io::Result<(tokio::net::TcpListener, quinn::Endpoint)> {
        // Each site holds a descriptor, the usual limit is 1,024, and after a restart all sites dial at once.
        let _ = rlimit::increase_nofile_limit(1 << 16);
        socket2::SockRef::from(&self.tcp).listen(4096)?;
        self.tcp.set_nonblocking(true)?;
        Ok((self.tcp.try_into()?, tls::quic_endpoint(self.udp, Some(quic))?))
    }
}

#[derive(Debug, thiserror::Error)]
pub enum BindError {
    #[error("cannot listen on {address}: the {protocol} port is already in use; stop what holds it or choose another")]
    InUse { address: SocketAddr, protocol: &'static str },
    #[error(
        "cannot listen on {address}: it is not an address of this machine; listen on 0.0.0.0:{}, and give the public \
         name or address as the host",
        address.port()
    )]
    NotLocal { address: SocketAddr },
    #[error("cannot listen on {address} ({protocol}): {cause}")]
    Other { address: SocketAddr, protocol: &'static str, cause: io::Error },
}
