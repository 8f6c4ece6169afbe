//! Fetches a URL to a file, whole or not at all.

mod error;
#[cfg(test)]
mod tests;

use std::env;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};
use ureq::tls::{RootCerts, TlsConfig};
use ureq::{Agent, Proxy};

pub use error::{Error, Fault};

#[derive(Clone, Copy, Debug)]
pub struct Download<'a> {
    pub url: &'a str,
    /// A longer answer is refused, and no more than this is written.
    pub most_bytes: u64,
    /// In hexadecimal. A file that is already there with this hash is kept, and nothing is fetched.
    pub sha256: Option<&'a str>,
}

impl Download<'_> {
    /// Returns the file's SHA-256, and makes its folder if need be.
    ///
    /// `progress` hears the bytes so far, and the total if the server states it.
    /// It trusts the system's authorities, and heeds `ALL_PROXY`, `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`.
    pub fn to_file(&self, path: &Path, mut progress: impl FnMut(u64, Option<u64>)) -> Result<String, Error> {
        let fetched = self.fetch(Proxy::try_from_env(), PATIENCE, path, &mut progress);
        fetched.map_err(|fault| Error::new(self.url, fault))
    }

    fn fetch(
        &self,
        proxy: Option<Proxy>,
        patience: Duration,
        path: &Path,
        progress: &mut dyn FnMut(u64, Option<u64>),
    ) -> Result<String, Fault> {
        if let Some(expected) = self.sha256.filter(|expected| has_hash(path, expected)) {
            return Ok(expected.to_ascii_lowercase());
        }
        if !self.has_scheme("http") && !self.has_scheme("https") {
            return Err(Fault::Address);
        }
        let cannot_write = |cause| Fault::Write { path: path.into(), cause };
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(folder).map_err(cannot_write)?;
        // `File::create_new` gives the permissions of an ordinary file, where a temporary one would be private.
        let mut file = tempfile::Builder::new().make_in(folder, |path| File::create_new(path)).map_err(cannot_write)?;

        let answer = self.agent(proxy, patience).get(self.url).call()?;
        if answer.status() != 200 {
            return Err(Fault::Status(answer.status().as_u16()));
        }
        let total = answer.body().content_length();
        if total.is_some_and(|total| total > self.most_bytes) {
            return Err(Fault::TooLong { most_bytes: self.most_bytes });
        }
        let mut body = answer.into_body().into_with_config().limit(self.most_bytes).reader();
        let (mut hasher, mut done, mut chunk) = (Sha256::new(), 0, vec![0; CHUNK_BYTES]);
        loop {
            progress(done, total);
            let length = body.read(&mut chunk).map_err(ureq::Error::from)?;
            if length == 0 {
                break;
            }
            hasher.update(&chunk[..length]);
            file.write_all(&chunk[..length]).map_err(cannot_write)?;
            done += length as u64;
        }
        let found = hexadecimal(hasher);
        if let Some(expected) = self.sha256.filter(|expected| !expected.eq_ignore_ascii_case(&found)) {
            return Err(Fault::OtherHash { expected: expected.into(), found });
        }
        file.as_file().sync_all().map_err(cannot_write)?;
        file.persist(path).map_err(|error| cannot_write(error.error))?;
        Ok(found)
    }

    fn has_scheme(&self, name: &str) -> bool {
        self.url.split_once("://").is_some_and(|(scheme, _)| scheme.eq_ignore_ascii_case(name))
    }

    fn agent(&self, proxy: Option<Proxy>, patience: Duration) -> Agent {
        let tls = TlsConfig::builder()
            .root_certs(RootCerts::PlatformVerifier)
            .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
        Agent::config_builder()
            .tls_config(tls.build())
            .proxy(proxy)
            .user_agent(concat!("capmatch/", env!("CARGO_PKG_VERSION")))
            .http_status_as_error(false)
            .https_only(self.has_scheme("https"))
            .timeout_resolve(Some(patience))
            .timeout_connect(Some(patience))
            .timeout_send_request(Some(patience))
            .timeout_recv_response(Some(patience))
            .timeout_per_read(Some(patience))
            .timeout_global(Some(LONGEST))
            .build()
            .new_agent()
    }
}

/// Where downloads are kept: `capmatch` in `XDG_CACHE_HOME`, or else in `~/.cache`. It may not exist yet.
pub fn cache_folder() -> Option<PathBuf> {
    let chosen = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    Some(chosen.or_else(|| Some(env::home_dir()?.join(".cache")))?.join("capmatch"))
}

fn has_hash(path: &Path, expected: &str) -> bool {
    let hash = || -> io::Result<String> {
        let (mut file, mut hasher, mut chunk) = (File::open(path)?, Sha256::new(), vec![0; CHUNK_BYTES]);
        loop {
            match file.read(&mut chunk)? {
                0 => return Ok(hexadecimal(hasher)),
                length => hasher.update(&chunk[..length]),
            }
        }
    };
    path.is_file() && hash().is_ok_and(|found| found.eq_ignore_ascii_case(expected))
}

fn hexadecimal(hasher: Sha256) -> String {
    hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// How long the server may be silent.
const PATIENCE: Duration = Duration::from_secs(60);
/// Ends a download that trickles.
const LONGEST: Duration = Duration::from_secs(12 * 60 * 60);
const CHUNK_BYTES: usize = 1 << 16;
