//! Where sites reach a coordinator.

use std::fmt;

use rustls::pki_types::ServerName;

use crate::IdentityError;

/// A host name or IP address, which the coordinator's certificate must bear, and a port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    name: ServerName<'static>,
    port: u16,
}

impl Address {
    pub fn new(host: &str, port: u16) -> Result<Self, IdentityError> {
        let bare = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
        let name = ServerName::try_from(bare.to_owned()).map_err(|_| IdentityError::Host { host: host.into() })?;
        Ok(Self { name, port })
    }

    pub fn host(&self) -> String {
        self.name.to_str().into_owned()
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn is_loopback(&self) -> bool {
        let host = self.host();
        host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
    }

    pub(crate) fn server_name(&self) -> ServerName<'static> {
        self.name.clone()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.host() {
            host if host.contains(':') => write!(formatter, "[{host}]:{}", self.port),
            host => write!(formatter, "{host}:{}", self.port),
        }
    }
}
