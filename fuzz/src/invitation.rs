//! Invitations, as text and as the message under their checksum.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use capmatch_link::Invitation;
use sha2::{Digest, Sha256};

use crate::files::released;

pub fn run(input: &[u8]) {
    let _ = String::from_utf8_lossy(input).parse::<Invitation>();
    let body = BASE64_URL_SAFE_NO_PAD.encode([input, &Sha256::digest(input)[..4]].concat());
    if let Ok(invitation) = format!("capmatch-invitation-1:{body}").parse::<Invitation>() {
        let text = invitation.to_string();
        assert_eq!(text.parse::<Invitation>().unwrap().to_string(), text);
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let text = released("north.invitation");
    let body = text.trim_ascii().rsplit(|byte| *byte == b':').next().unwrap();
    let message = BASE64_URL_SAFE_NO_PAD.decode(body).unwrap();
    vec![message[..message.len() - 4].to_vec(), text]
}
