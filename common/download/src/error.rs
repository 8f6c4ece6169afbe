//! Why a download failed.

use std::io;
use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
#[error("cannot download {url}: {fault}")]
pub struct Error {
    /// Without any password that it held.
    pub url: String,
    pub fault: Fault,
}

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("it is not an http or https address")]
    Address,
    #[error("the server answered with status {0}")]
    Status(u16),
    #[error("it is longer than the {most_bytes} bytes allowed")]
    TooLong { most_bytes: u64 },
    #[error("its SHA-256 is {found} where {expected} was expected, so it was damaged or has been replaced")]
    OtherHash { expected: String, found: String },
    #[error("the server took too long; try again")]
    Silent,
    #[error("the connection ended before the whole answer had come; try again")]
    CutShort,
    #[error("the server redirects without end, or from https to plain http")]
    Redirected,
    #[error("{0}; check the network, and set HTTPS_PROXY if it has a proxy or SSL_CERT_FILE if it inspects TLS")]
    Network(String),
    #[error("cannot write {path}: {cause}")]
    Write { path: PathBuf, cause: io::Error },
}

impl Error {
    pub(crate) fn new(url: &str, fault: Fault) -> Self {
        let without_password = url.split_once("://").and_then(|(scheme, rest)| {
            let at = rest.split('/').next()?.rfind('@')?;
            Some(format!("{scheme}://{}", &rest[at + 1..]))
        });
        Self { url: without_password.unwrap_or_else(|| url.into()), fault }
    }
}

impl From<ureq::Error> for Fault {
    fn from(error: ureq::Error) -> Self {
        match error {
            ureq::Error::BadUri(_) | ureq::Error::Http(_) => Self::Address,
            ureq::Error::BodyExceedsLimit(most_bytes) => Self::TooLong { most_bytes },
            ureq::Error::Timeout(_) => Self::Silent,
            ureq::Error::TooManyRedirects | ureq::Error::RequireHttpsOnly(_) => Self::Redirected,
            ureq::Error::Io(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => Self::CutShort,
            ureq::Error::Io(cause) => Self::Network(cause.to_string()),
            other => Self::Network(other.to_string()),
        }
    }
}
