//! The capmatch.v1 wire format and its generated types.

mod round;

pub use round::{Malformed, NEWEST_PROTOCOL, OLDEST_PROTOCOL};

/// Generated from `capmatch/v1/*.proto`.
#[allow(clippy::large_enum_variant, reason = "generated")]
pub mod v1 {
    tonic::include_proto!("capmatch.v1");
}
