//! A site's key, its certificate, and where its coordinator is.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use capmatch_link::client::{Backoff, Dialler, Fault};
use capmatch_link::files::{self, FileError};
use capmatch_link::{Address, Certificate, Credentials, Invitation, Key, date, unix_now};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use crate::ClientError;
use crate::site::{Policy, Site};

pub struct Membership {
    pub site: String,
    pub address: Address,
    pub credentials: Credentials,
    /// The last that this site heard was that the run is over.
    pub(crate) has_ended: bool,
    folder: PathBuf,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    format: u32,
    site: String,
    host: String,
    port: u16,
    #[serde(default)]
    has_ended: bool,
    authority: Certificate,
    certificate: Certificate,
}

impl Membership {
    /// Makes a key and has it certified. A folder that has joined before keeps its policy, ledger and audit log.
    pub async fn join(invitation: Invitation, folder: &Path) -> Result<Self, ClientError> {
        let expires = invitation.credentials.certificate.expires();
        if unix_now() >= expires {
            return Err(ClientError::ExpiredInvitation { at: date(expires), now: date(unix_now()) });
        }
        let _not_running = folder.join(FILE).exists().then(|| Site::open(folder)).transpose()?;
        // Any other fault in the file is one that joining again mends.
        if let Err(newer @ FileError::TooNew { .. }) = files::read_toml::<Stored>(&folder.join(FILE), FORMAT) {
            return Err(newer.into());
        }
        let is_new_folder = !folder.exists();
        files::create_folder(folder)?;
        // Saved first, because only the same key may use an invitation again if the answer is lost.
        let pending = folder.join(PENDING_KEY_FILE);
        let key = if pending.exists() { Key::load(&pending)? } else { Key::generate() };
        key.save(&pending)?;

        let Invitation { site, address, credentials } = invitation;
        let authority = credentials.authority.clone();
        let certificate = enrol(&Dialler::new(address.clone(), credentials), &key).await.inspect_err(|fault| {
            if fault.is_final() && fs::remove_file(&pending).is_ok() && is_new_folder {
                let _ = fs::remove_dir(folder);
            }
        })?;
        let credentials = Credentials { authority, certificate, key };
        let membership = Self { site, address, credentials, has_ended: false, folder: folder.into() };
        Policy::write_default(folder)?;
        membership.credentials.key.save(&folder.join(KEY_FILE))?;
        membership.save()?;
        let _ = fs::remove_file(pending);
        Ok(membership)
    }

    pub fn load(folder: &Path) -> Result<Self, ClientError> {
        let path = folder.join(FILE);
        if matches!(path.try_exists(), Ok(false)) {
            return Err(ClientError::NotJoined { folder: folder.into() });
        }
        let Stored { site, host, port, has_ended, authority, certificate, .. } = files::read_toml(&path, FORMAT)?;
        let address = Address::new(&host, port).map_err(|error| FileError::invalid(&path, error))?;
        let key = Key::load(&folder.join(KEY_FILE))?;
        if key.public() != certificate.key() {
            return Err(
                FileError::invalid(&path, format_args!("its certificate is not for {KEY_FILE}: join again")).into()
            );
        }
        let credentials = Credentials { authority, certificate, key };
        Ok(Self { site, address, credentials, has_ended, folder: folder.into() })
    }

    pub fn dialler(&self) -> Arc<Dialler> {
        Dialler::new(self.address.clone(), self.credentials.clone())
    }

    pub(crate) fn keep_renewed(&mut self, certificate: Certificate) -> Result<(), FileError> {
        self.credentials.certificate = certificate;
        self.save()
    }

    pub(crate) fn keep_ended(&mut self, has_ended: bool) -> Result<(), FileError> {
        if std::mem::replace(&mut self.has_ended, has_ended) == has_ended { Ok(()) } else { self.save() }
    }

    fn save(&self) -> Result<(), FileError> {
        let stored = Stored {
            format: FORMAT,
            site: self.site.clone(),
            host: self.address.host(),
            port: self.address.port(),
            has_ended: self.has_ended,
            authority: self.credentials.authority.clone(),
            certificate: self.credentials.certificate.clone(),
        };
        let text = toml::to_string(&stored).expect("a membership is plain data");
        files::write(&self.folder.join(FILE), HEADER.to_owned() + &text)
    }
}

/// Tries for a few seconds, as a script may have started the coordinator a moment ago.
async fn enrol(dialler: &Arc<Dialler>, key: &Key) -> Result<Certificate, Fault> {
    let (started, mut backoff) = (Instant::now(), Backoff::default());
    while started.elapsed() < PATIENCE {
        match async { dialler.connect_by_tcp().await?.join(key).await }.await {
            Err(Fault::Closed { .. } | Fault::Lost(_)) => sleep(backoff.next_pause()).await,
            Err(Fault::Silent { .. } | Fault::Proxy { .. }) => break,
            outcome => return outcome,
        }
    }
    dialler.connect().await?.join(key).await
}

const FILE: &str = "membership.toml";
const FORMAT: u32 = 1;
const HEADER: &str = "# If the coordinator moves, stop the client and change host and port.\n";
const KEY_FILE: &str = "site.key";
const PENDING_KEY_FILE: &str = "joining.key";
const PATIENCE: Duration = Duration::from_secs(3);
