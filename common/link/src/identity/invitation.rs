//! The one secret that a study team sends to a site.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use capmatch_proto::v1;
use prost::Message;
use sha2::{Digest, Sha256};

use super::authority::check_site_name;
use super::{Certificate, Credentials, IdentityError, Key};
use crate::Address;

/// Pins the authority, and lets its holder connect until its certificate expires.
///
/// As text it is `capmatch-invitation-1:` and the base64 of its message and a checksum.
#[derive(Debug)]
pub struct Invitation {
    pub site: String,
    pub address: Address,
    pub credentials: Credentials,
}

impl Invitation {
    fn decode(body: &str) -> Option<Self> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(body).ok()?;
        let (body, sum) = bytes.split_last_chunk()?;
        let message = v1::Invitation::decode(body).ok().filter(|_| *sum == checksum(body))?;
        check_site_name(&message.site).ok()?;
        Some(Self {
            address: Address::new(&message.host, message.port.try_into().ok()?).ok()?,
            credentials: Credentials {
                authority: Certificate::from_der(&message.authority).ok()?,
                certificate: Certificate::from_der(&message.certificate).ok()?,
                key: Key::from_seed(message.secret.as_slice().try_into().ok()?),
            },
            site: message.site,
        })
    }
}

impl fmt::Display for Invitation {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut bytes = v1::Invitation {
            site: self.site.clone(),
            host: self.address.host(),
            port: self.address.port().into(),
            authority: self.credentials.authority.der().to_vec(),
            secret: self.credentials.key.seed().to_vec(),
            certificate: self.credentials.certificate.der().to_vec(),
        }
        .encode_to_vec();
        bytes.extend(checksum(&bytes));
        write!(formatter, "{PREFIX}{FORMAT}:{}", BASE64_URL_SAFE_NO_PAD.encode(bytes))
    }
}

impl FromStr for Invitation {
    type Err = IdentityError;

    /// Ignores the line breaks that mail adds.
    fn from_str(text: &str) -> Result<Self, IdentityError> {
        let text: String = text.split_whitespace().collect();
        let parts = text.strip_prefix(PREFIX).and_then(|rest| rest.split_once(':'));
        let (format, body) = parts.ok_or(IdentityError::NoInvitation)?;
        match format.parse() {
            Ok(FORMAT) => Self::decode(body).ok_or(IdentityError::DamagedInvitation),
            Ok(format) if format > FORMAT => Err(IdentityError::NewerInvitation { format }),
            _ => Err(IdentityError::DamagedInvitation),
        }
    }
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let hash = Sha256::digest(bytes);
    [hash[0], hash[1], hash[2], hash[3]]
}

const PREFIX: &str = "capmatch-invitation-";
const FORMAT: u32 = 1;
