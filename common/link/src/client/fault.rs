//! Why a coordinator cannot be reached, in words that say what to do.

use std::io;

use rustls::{AlertDescription, CertificateError};
use tonic::{Code, Status};

use crate::pipe::Broken;
use crate::{Address, IdentityError, date, unix_now};

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("the name {host} does not resolve ({cause}): check the name and this machine's DNS")]
    Name { host: String, cause: String },
    #[error("cannot connect to TCP port {} of {} ({cause}): is `capmatch serve` running there?", .address.port(), .address.host())]
    Closed { address: Address, cause: String },
    #[error("no answer from {protocol} port {} of {}: a firewall may be dropping it", .address.port(), .address.host())]
    Silent { address: Address, protocol: &'static str },
    #[error("the proxy {proxy} did not connect us to {address} ({cause}): check HTTPS_PROXY and NO_PROXY")]
    Proxy { proxy: String, address: Address, cause: String },
    #[error(
        "the certificate shown at {address} is not from this study's authority: another study, or a proxy that \
             inspects TLS, is answering"
    )]
    Impostor { address: Address },
    #[error(
        "the coordinator's certificate does not bear the name {host}: the study team can add it to `hosts` in \
             study.toml"
    )]
    WrongName { host: String },
    #[error(
        "a certificate is not valid at this time: one machine's clock is wrong (this one's reads {})",
        date(unix_now())
    )]
    Clock,
    #[error("the certificate expired at {}: ask the study team for a new invitation, unless this machine's clock ({}) \
             is wrong", date(*.at), date(unix_now()))]
    Expired { at: i64 },
    #[error("the coordinator refused this site's certificate ({cause}): it was not issued by that study")]
    Stranger { cause: String },
    #[error("the coordinator refused: {0}")]
    Refused(String),
    #[error("the connection failed: {0}")]
    Lost(String),
    #[error(transparent)]
    Identity(#[from] IdentityError),
}

impl Fault {
    /// Whether it takes a person at this site to mend it.
    pub fn is_final(&self) -> bool {
        matches!(self, Self::Expired { .. } | Self::Stranger { .. } | Self::Refused(_) | Self::Identity(_))
    }

    /// `expires` is when our own certificate does.
    pub(super) fn of_tls(error: &io::Error, address: &Address, expires: i64) -> Self {
        use CertificateError::{ExpiredContext, NotValidForNameContext, NotValidYetContext};
        match error.get_ref().and_then(|error| error.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(error)) => match error {
                NotValidForNameContext { .. } => Self::WrongName { host: address.host() },
                ExpiredContext { .. } | NotValidYetContext { .. } => Self::Clock,
                _ => Self::Impostor { address: address.clone() },
            },
            Some(rustls::Error::AlertReceived(AlertDescription::CertificateExpired)) => {
                if unix_now() >= expires {
                    Self::Expired { at: expires }
                } else {
                    Self::Clock
                }
            }
            Some(error @ rustls::Error::AlertReceived(AlertDescription::UnknownCA)) => {
                Self::Stranger { cause: error.to_string() }
            }
            _ => Self::Lost(format!("no TLS handshake with {address}: {error}")),
        }
    }
}

impl From<Status> for Fault {
    fn from(status: Status) -> Self {
        match status.code() {
            Code::PermissionDenied => Self::Refused(status.message().replace(char::is_control, " ")),
            _ => Self::Lost(Broken::from(status).0),
        }
    }
}
