//! Keys, certificates, the study's authority and its invitations.

mod authority;
mod certificate;
mod invitation;
mod key;
#[cfg(test)]
mod tests;

pub use authority::Authority;
pub use certificate::Certificate;
pub use invitation::Invitation;
pub use key::{Key, PublicKey};

/// All that one end of a connection needs: whom it trusts, and who it is.
#[derive(Clone, Debug)]
pub struct Credentials {
    pub authority: Certificate,
    pub certificate: Certificate,
    pub key: Key,
}

#[derive(Debug, thiserror::Error)]
pub enum IdentityError {
    #[error("{host:?} is not a host name or an IP address; give it without a scheme or port")]
    Host { host: String },
    #[error("a site's name has 1 to 255 bytes, no control characters and no space at either end, unlike {site:?}")]
    SiteName { site: String },
    #[error("not an X.509 certificate for an Ed25519 key")]
    Certificate,
    #[error("not an invitation, which starts with \"capmatch-invitation-\"")]
    NoInvitation,
    #[error("the invitation was cut or altered on its way: ask for it again, as a file")]
    DamagedInvitation,
    #[error("the invitation has format {format}, but this release reads format 1: upgrade capmatch")]
    NewerInvitation { format: u32 },
    #[error("cannot issue a certificate: {0}")]
    Issue(rcgen::Error),
    #[error("the key and the certificates do not belong together: {0}")]
    Mismatch(String),
}
