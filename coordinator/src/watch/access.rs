//! Who may look.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use capmatch_link::files::{self, FileError};
use hyper::header::{AUTHORIZATION, HOST};
use hyper::http::uri::Authority;
use hyper::{HeaderMap, StatusCode};
use sha2::{Digest, Sha256};

use super::WatchError;

pub enum Access {
    /// Anyone on this machine.
    Loopback,
    /// The hash of the password. Comparing hashes tells a guesser nothing through its timing.
    Password([u8; 32]),
}

impl Access {
    pub fn new(address: SocketAddr, password_file: Option<&Path>) -> Result<Self, WatchError> {
        let Some(path) = password_file else {
            return address.ip().is_loopback().then_some(Self::Loopback).ok_or(WatchError::NeedsPassword { address });
        };
        let text = files::read(path)?;
        if text.trim().chars().count() < SHORTEST_PASSWORD {
            let problem = format!("the dashboard's password needs at least {SHORTEST_PASSWORD} characters");
            return Err(FileError::invalid(path, problem).into());
        }
        Ok(Self::Password(Sha256::digest(text.trim()).into()))
    }

    pub fn check(&self, headers: &HeaderMap) -> Result<(), (StatusCode, &'static str)> {
        match self {
            // A web page could otherwise point a name of its own at loopback and read the study through the browser.
            Self::Loopback if !names_loopback(headers) => {
                Err((StatusCode::FORBIDDEN, "Without a password, the dashboard answers only to localhost.\n"))
            }
            Self::Password(hash) if offered_hash(headers) != Some(*hash) => {
                Err((StatusCode::UNAUTHORIZED, "Give any user name and the dashboard's password.\n"))
            }
            _ => Ok(()),
        }
    }
}

fn names_loopback(headers: &HeaderMap) -> bool {
    headers.get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok()).is_some_and(|authority| {
        let host = authority.host().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    })
}

/// HTTP basic authentication, RFC 7617.
fn offered_hash(headers: &HeaderMap) -> Option<[u8; 32]> {
    let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let credentials = BASE64_STANDARD.decode(encoded).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let password = credentials.splitn(2, |byte| *byte == b':').nth(1)?;
    Some(Sha256::digest(password).into())
}

const SHORTEST_PASSWORD: usize = 16;
