//! Ed25519 keys. A site's one key opens its connections and signs its secure-sum keys.

use std::fmt;
use std::path::Path;

use ed25519_dalek::pkcs8::DecodePrivateKey;
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use rand::Rng;
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::pki_types::pem::PemObject;
use zeroize::Zeroizing;

use crate::files::{self, FileError};

pub type PublicKey = [u8; 32];

#[derive(Clone)]
pub struct Key(SigningKey);

impl Key {
    pub fn generate() -> Self {
        let mut seed = Zeroizing::new([0; 32]);
        rand::rng().fill_bytes(seed.as_mut());
        Self::from_seed(&seed)
    }

    pub(super) fn from_seed(seed: &[u8; 32]) -> Self {
        Self(SigningKey::from_bytes(seed))
    }

    pub fn load(path: &Path) -> Result<Self, FileError> {
        let text = Zeroizing::new(files::read(path)?);
        let der = PrivatePkcs8KeyDer::from_pem_slice(text.as_bytes()).ok();
        der.and_then(|der| SigningKey::from_pkcs8_der(der.secret_pkcs8_der()).ok())
            .map(Self)
            .ok_or_else(|| FileError::invalid(path, "it is not an Ed25519 private key in PEM form"))
    }

    pub fn save(&self, path: &Path) -> Result<(), FileError> {
        files::write(path, Zeroizing::new(self.pair().serialize_pem()).as_bytes())
    }

    pub fn seed(&self) -> &[u8; 32] {
        self.0.as_bytes()
    }

    pub fn public(&self) -> PublicKey {
        self.0.verifying_key().to_bytes()
    }

    /// Shows that whoever holds the invitation holds this key too.
    pub(crate) fn prove(&self, invitation: &PublicKey) -> Vec<u8> {
        self.0.sign(&[PROOF_CONTEXT, invitation].concat()).to_bytes().into()
    }

    pub(crate) fn is_proven(key: &PublicKey, invitation: &PublicKey, proof: &[u8]) -> bool {
        let message = [PROOF_CONTEXT, invitation].concat();
        VerifyingKey::from_bytes(key)
            .and_then(|key| key.verify_strict(&message, &Signature::from_slice(proof)?))
            .is_ok()
    }

    pub(crate) fn der(&self) -> PrivatePkcs8KeyDer<'static> {
        [PKCS8_HEADER, self.seed()].concat().into()
    }

    pub(super) fn pair(&self) -> rcgen::KeyPair {
        rcgen::KeyPair::try_from(&self.der()).expect("any seed is an Ed25519 key")
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Key").finish_non_exhaustive()
    }
}

const PROOF_CONTEXT: &[u8] = b"capmatch.v1 join";
/// What precedes the seed in every Ed25519 private key (RFC 8410, section 10.3).
const PKCS8_HEADER: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
