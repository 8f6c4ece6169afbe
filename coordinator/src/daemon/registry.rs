//! Enrols sites, renews their certificates, and keeps the roster equal to the store.

use std::fmt::Display;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use capmatch_link::server::{Denial, Registrar, Roster};
use capmatch_link::{Authority, Certificate, PublicKey, date, unix_now};
use capmatch_proto::v1::ProbeResponse;
use capmatch_proto::{NEWEST_PROTOCOL, OLDEST_PROTOCOL};
use capmatch_signals::WindowFormat;

use crate::store::{SiteRecord, Store, StoreError};
use crate::study::{Study, StudyError, Term, open_store};

pub struct Registry {
    pub roster: Roster,
    store: Mutex<Store>,
    authority: Authority,
    term: Term,
    window_format: OnceLock<String>,
}

impl Registry {
    pub fn open(study: &Study, authority: Authority) -> Result<Self, StudyError> {
        let registry = Self {
            roster: Roster::default(),
            store: Mutex::new(open_store(study.folder())?),
            authority,
            term: study.config().network.certificate_term,
            window_format: OnceLock::new(),
        };
        registry.refresh()?;
        Ok(registry)
    }

    pub fn announce(&self, format: &WindowFormat) {
        self.window_format.get_or_init(|| serde_json::to_string(format).expect("a format is plain data"));
    }

    /// Picks up what `capmatch revoke` wrote, and returns the sites that remain.
    pub fn refresh(&self) -> Result<Vec<SiteRecord>, StoreError> {
        // Held to the end, so that an older reading never replaces a newer one.
        let store = self.store();
        let mut sites = store.sites()?;
        sites.retain(|site| !site.revoked);
        self.roster.replace(sites.iter().map(|site| (site.identity, site.name.clone())));
        Ok(sites)
    }

    fn store(&self) -> MutexGuard<'_, Store> {
        self.store.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Registrar for Registry {
    fn join(&self, invitation: PublicKey, key: PublicKey) -> Result<Certificate, Denial> {
        use StoreError::{ExpiredInvitation, UnknownInvitation, UnusableKey, UsedInvitation};
        let site = self.store().redeem(&invitation, &key, unix_now()).map_err(|error| match error {
            ExpiredInvitation | UnknownInvitation | UnusableKey | UsedInvitation => {
                tracing::warn!(%error, "refused a site that tried to join");
                Denial::Refused(error.to_string())
            }
            error => unavailable(error),
        })?;
        self.refresh().map_err(unavailable)?;
        tracing::info!(site, "site joined");
        self.renew(&site, key)
    }

    fn renew(&self, site: &str, key: PublicKey) -> Result<Certificate, Denial> {
        let certificate = self.authority.certify(site, key, unix_now() + self.term.seconds()).map_err(unavailable)?;
        self.store().set_certificate_expiry(site, certificate.expires()).map_err(unavailable)?;
        tracing::info!(site, expires = date(certificate.expires()), "certificate issued");
        Ok(certificate)
    }

    fn probe(&self) -> ProbeResponse {
        ProbeResponse {
            unix_seconds: unix_now(),
            release: env!("CARGO_PKG_VERSION").into(),
            oldest_protocol: OLDEST_PROTOCOL,
            newest_protocol: NEWEST_PROTOCOL,
            window_format: self.window_format.get().cloned().unwrap_or_default(),
        }
    }
}

fn unavailable(error: impl Display) -> Denial {
    tracing::error!(%error, "cannot issue a certificate");
    Denial::Unavailable("the coordinator cannot issue certificates now; its log says why".into())
}
