//! How a study stands: the store's facts, and the notice that a running coordinator keeps fresh beside them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::{fs, io};

use capmatch_link::{Transport, date, hexadecimal, unix_now};
use serde::{Deserialize, Serialize};

use super::{Study, StudyError};
use crate::store::ServeLock;

#[derive(Clone, Debug, Serialize)]
pub struct StudyStatus {
    /// How many rounds are committed.
    pub round: u32,
    pub rounds: u32,
    pub finished: bool,
    /// Whether `serve` is.
    pub running: bool,
    /// The engine's phase, or `starting` before it and `stopped` while `serve` is not running.
    pub phase: String,
    pub awaited: Vec<String>,
    pub seconds_left: Option<i64>,
    /// Why the last attempt or the coordinator itself failed.
    pub trouble: Option<String>,
    /// Why the last round's sum was not learnt from.
    pub discarded: Option<String>,
    /// Spent so far.
    pub epsilon: Option<f64>,
    /// The latest score on the test wearers.
    pub macro_f1: Option<f64>,
    pub clients: Vec<ClientStatus>,
}

#[derive(Clone, Debug, Serialize)]
pub struct ClientStatus {
    pub name: String,
    pub connected: bool,
    /// What it last used for lessons and uploads.
    pub transport: Option<Transport>,
    pub revoked: bool,
    /// Why it stayed out of the last attempt.
    pub declined: Option<String>,
    pub key: String,
    pub certificate_expires: String,
    /// Less than a third of the term is left, so the site has missed its renewal.
    pub expires_soon: bool,
}

impl Study {
    pub fn status(&self) -> Result<StudyStatus, StudyError> {
        let running = ServeLock::is_held(&self.folder);
        let mut notice = Notice::read(&self.folder).unwrap_or_else(Notice::starting);
        let round = self.store.round()?;
        if !running {
            let rounds = self.config.recipe.rounds;
            let Notice { trouble, epsilon, declined, transports, ended, .. } = notice;
            let ended = ended && notice.rounds == Some(rounds);
            notice =
                Notice { phase: "stopped".into(), trouble, epsilon, declined, transports, ended, ..Notice::starting() };
        }
        let rounds = notice.rounds.unwrap_or(self.config.recipe.rounds);
        let soon = unix_now() + self.config.network.certificate_term.seconds() / 3;
        let clients = self.store.sites()?.into_iter().map(|site| ClientStatus {
            connected: notice.connected.contains(&site.name),
            transport: notice.transports.get(&site.name).copied(),
            revoked: site.revoked,
            declined: notice.declined.get(&site.name).cloned(),
            key: hexadecimal(&site.identity),
            certificate_expires: date(site.certificate_expires),
            expires_soon: !site.revoked && site.certificate_expires < soon,
            name: site.name,
        });
        Ok(StudyStatus {
            clients: clients.collect(),
            round,
            rounds,
            finished: notice.ended || round >= rounds,
            running,
            phase: notice.phase,
            awaited: notice.awaited,
            seconds_left: notice.deadline.map(|deadline| (deadline - unix_now()).max(0)),
            trouble: notice.trouble,
            discarded: self.store.reports_after(round.saturating_sub(1))?.pop().and_then(|report| report.discarded),
            epsilon: notice.epsilon,
            macro_f1: self.store.scores()?.last().map(|&(_, score)| score),
        })
    }
}

/// What only the running coordinator knows. Losing it loses nothing that a restart does not bring back.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Notice {
    pub format: u32,
    pub phase: String,
    pub rounds: Option<u32>,
    /// The run ended well, which a spent budget can bring about before the last round.
    pub ended: bool,
    pub awaited: Vec<String>,
    /// In Unix seconds.
    pub deadline: Option<i64>,
    pub trouble: Option<String>,
    pub epsilon: Option<f64>,
    pub connected: BTreeSet<String>,
    pub transports: BTreeMap<String, Transport>,
    pub declined: BTreeMap<String, String>,
}

impl Notice {
    pub fn starting() -> Self {
        Self { format: FORMAT, phase: "starting".into(), ..Self::default() }
    }

    pub fn read(folder: &Path) -> Option<Self> {
        let notice: Self = serde_json::from_slice(&fs::read(folder.join(FILE)).ok()?).ok()?;
        (notice.format == FORMAT).then_some(notice)
    }

    /// For the holder of the serve lock. A study goes on without its notice, so a failure is only logged.
    pub fn post(&self, folder: &Path) {
        let replace = || -> io::Result<()> {
            let draft = folder.join(FILE).with_extension("draft");
            fs::write(&draft, serde_json::to_vec(self)?)?;
            fs::rename(draft, folder.join(FILE))
        };
        if let Err(error) = replace() {
            tracing::warn!(%error, "cannot write {FILE}, so `capmatch status` will lag");
        }
    }
}

const FILE: &str = "status.json";
const FORMAT: u32 = 1;
