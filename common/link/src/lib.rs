//! Identities, mutual TLS, QUIC and gRPC plumbing.
//!
//! A site dials one port number: TCP for gRPC, which carries control, and UDP for QUIC, which carries lessons and
//! uploads. Either can stand in for the other. Both demand a certificate of the study's authority, and a peer is known
//! by the key in that certificate, never by its address.

mod address;
pub mod client;
pub mod files;
mod identity;
mod pipe;
pub mod server;
mod signal;
pub mod telemetry;
mod tls;

use std::error::Error;
use std::fmt;

use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncWrite};

pub use address::Address;
pub use identity::{Authority, Certificate, Credentials, IdentityError, Invitation, Key, PublicKey};
pub use signal::exit_on_signal;

/// What carries a site's lessons and uploads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    Quic,
    Grpc,
}

impl fmt::Display for Transport {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(match self {
            Self::Quic => "quic",
            Self::Grpc => "grpc",
        })
    }
}

/// Seconds since 1970, the unit of every time in certificates and in the store.
pub fn unix_now() -> i64 {
    jiff::Timestamp::now().as_second()
}

/// Such as `2027-03-21T16:35:40Z`.
pub fn date(unix_seconds: i64) -> String {
    jiff::Timestamp::from_second(unix_seconds).map_or_else(|_| unix_seconds.to_string(), |time| time.to_string())
}

/// A key as people compare and pin it.
pub fn hexadecimal(key: &[u8]) -> String {
    key.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// An authenticated byte stream that gRPC can run on.
trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// The innermost error, as the outer layers of the network libraries say little more than "transport error".
fn root_cause(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string()
}
