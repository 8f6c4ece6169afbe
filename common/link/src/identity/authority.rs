//! A study's own certificate authority.

use std::path::Path;
use std::time::Duration;

use rand::RngExt;
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer,
    KeyUsagePurpose, PublicKeyData, SerialNumber, SignatureAlgorithm,
};

use super::certificate::BACKDATING_SECONDS;
use super::{Certificate, Credentials, IdentityError, Invitation, Key, PublicKey};
use crate::files::{self, FileError};
use crate::{Address, unix_now};

/// Times are Unix seconds.
pub struct Authority {
    key: Key,
    certificate: Certificate,
}

impl Authority {
    /// What `save` writes.
    pub const FILES: [&str; 2] = [KEY_FILE, CERTIFICATE_FILE];

    pub fn generate() -> Result<Self, IdentityError> {
        let key = Key::generate();
        // A name of its own makes another study's certificate an unknown issuer, not a bad signature.
        let name = format!("capmatch study {:016x}", rand::rng().random::<u64>());
        let mut parameters = parameters(&name, unix_now() + TERM_SECONDS, Vec::new())?;
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let certificate = parameters.self_signed(&key.pair()).map_err(IdentityError::Issue)?;
        Ok(Self { key, certificate: Certificate::from_der(certificate.der())? })
    }

    pub fn load(folder: &Path) -> Result<Self, FileError> {
        let key = Key::load(&folder.join(KEY_FILE))?;
        let path = folder.join(CERTIFICATE_FILE);
        match Certificate::try_from(files::read(&path)?) {
            Ok(certificate) if certificate.key() == key.public() => Ok(Self { key, certificate }),
            Ok(_) => Err(FileError::invalid(&path, format_args!("it does not belong to {KEY_FILE}"))),
            Err(error) => Err(FileError::invalid(&path, error)),
        }
    }

    pub fn save(&self, folder: &Path) -> Result<(), FileError> {
        self.key.save(&folder.join(KEY_FILE))?;
        files::write(&folder.join(CERTIFICATE_FILE), String::from(self.certificate.clone()))
    }

    pub fn public_key(&self) -> PublicKey {
        self.certificate.key()
    }

    /// A fresh key for a coordinator that answers to these names. It lives in memory alone.
    pub fn coordinator(&self, hosts: Vec<String>) -> Result<Credentials, IdentityError> {
        let key = Key::generate();
        let parameters = parameters("capmatch coordinator", self.certificate.expires(), hosts)?;
        let certificate = self.issue(parameters, ExtendedKeyUsagePurpose::ServerAuth, key.public())?;
        Ok(Credentials { authority: self.certificate.clone(), certificate, key })
    }

    /// The invitation's key is no site's, so it opens a connection on which nothing works but joining.
    pub fn invite(&self, site: &str, address: Address, expires: i64) -> Result<Invitation, IdentityError> {
        check_site_name(site)?;
        let key = Key::generate();
        let certificate = self.certify("capmatch invitation", key.public(), expires)?;
        let credentials = Credentials { authority: self.certificate.clone(), certificate, key };
        Ok(Invitation { site: site.into(), address, credentials })
    }

    /// A certificate that can dial a coordinator, but cannot pose as one.
    pub fn certify(&self, site: &str, key: PublicKey, expires: i64) -> Result<Certificate, IdentityError> {
        let parameters = parameters(site, expires.min(self.certificate.expires()), Vec::new())?;
        self.issue(parameters, ExtendedKeyUsagePurpose::ClientAuth, key)
    }

    fn issue(
        &self,
        mut parameters: CertificateParams,
        purpose: ExtendedKeyUsagePurpose,
        key: PublicKey,
    ) -> Result<Certificate, IdentityError> {
        parameters.is_ca = IsCa::ExplicitNoCa;
        parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        parameters.extended_key_usages = vec![purpose];
        parameters.use_authority_key_identifier_extension = true;
        let certificate = Issuer::from_ca_cert_der(self.certificate.der(), self.key.pair())
            .and_then(|issuer| parameters.signed_by(&Subject(key), &issuer))
            .map_err(IdentityError::Issue)?;
        Certificate::from_der(certificate.der())
    }
}

pub(super) fn check_site_name(site: &str) -> Result<(), IdentityError> {
    let fits = (1..=255).contains(&site.len()) && site.trim() == site && !site.contains(char::is_control);
    if fits { Ok(()) } else { Err(IdentityError::SiteName { site: site.into() }) }
}

fn parameters(name: &str, expires: i64, hosts: Vec<String>) -> Result<CertificateParams, IdentityError> {
    let time = |seconds: i64| rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(seconds.max(0) as u64);
    let mut parameters = CertificateParams::new(hosts).map_err(IdentityError::Issue)?;
    parameters.not_before = time(unix_now() - BACKDATING_SECONDS);
    parameters.not_after = time(expires);
    parameters.serial_number = Some(SerialNumber::from_slice(&rand::rng().random::<[u8; 16]>()));
    parameters.distinguished_name = DistinguishedName::new();
    parameters.distinguished_name.push(DnType::CommonName, name);
    Ok(parameters)
}

struct Subject(PublicKey);

impl PublicKeyData for Subject {
    fn der_bytes(&self) -> &[u8] {
        &self.0
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        &rcgen::PKCS_ED25519
    }
}

const KEY_FILE: &str = "authority.key";
const CERTIFICATE_FILE: &str = "authority.pem";
const TERM_SECONDS: i64 = 20 * 365 * 24 * 60 * 60;
