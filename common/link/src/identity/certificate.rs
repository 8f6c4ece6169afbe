//! An X.509 certificate and the few facts that we read from it.

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde::{Deserialize, Serialize};

use super::{IdentityError, PublicKey};

/// Stored as PEM text. Parsing does not verify it: TLS does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Certificate {
    der: CertificateDer<'static>,
    key: PublicKey,
    starts: i64,
    expires: i64,
}

impl Certificate {
    pub(crate) fn from_der(der: &[u8]) -> Result<Self, IdentityError> {
        let (_, parsed) = x509_parser::parse_x509_certificate(der).map_err(|_| IdentityError::Certificate)?;
        let key = parsed.public_key().subject_public_key.as_ref().try_into().map_err(|_| IdentityError::Certificate)?;
        let validity = parsed.validity();
        let (starts, expires) = (validity.not_before.timestamp(), validity.not_after.timestamp());
        Ok(Self { der: der.to_vec().into(), key, starts, expires })
    }

    pub fn key(&self) -> PublicKey {
        self.key
    }

    /// In Unix seconds.
    pub fn expires(&self) -> i64 {
        self.expires
    }

    /// A third of the way through its term, which leaves the rest for a site that is switched off.
    pub fn renewal_due(&self) -> i64 {
        let issued = self.starts + BACKDATING_SECONDS;
        issued + (self.expires - issued) / 3
    }

    pub(crate) fn der(&self) -> &CertificateDer<'static> {
        &self.der
    }
}

impl TryFrom<String> for Certificate {
    type Error = IdentityError;

    fn try_from(text: String) -> Result<Self, IdentityError> {
        Self::from_der(&CertificateDer::from_pem_slice(text.as_bytes()).map_err(|_| IdentityError::Certificate)?)
    }
}

impl From<Certificate> for String {
    fn from(certificate: Certificate) -> Self {
        let style = pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF);
        pem::encode_config(&pem::Pem::new("CERTIFICATE", certificate.der.to_vec()), style)
    }
}

/// Certificates start a day early, so that a clock set to the wrong time zone still accepts them.
pub(super) const BACKDATING_SECONDS: i64 = 24 * 60 * 60;
