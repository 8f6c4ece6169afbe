//! The site's policy, which has the last word on every plan.

use std::io;
use std::path::{Path, PathBuf};

use capmatch_learn::federated::Exchange;
use capmatch_link::{files, hexadecimal};
use capmatch_privacy::{Budget, Spend};
use capmatch_signals::Unlabelled;
use serde::{Deserialize, Serialize};

use super::{SiteError, Versioned};

/// The settings of `policy.toml`, whose comments explain them.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Policy {
    pub format: u32,
    pub min_windows: usize,
    pub min_cohort: usize,
    /// `None` allows every exchange.
    pub exchanges: Option<Vec<Exchange>>,
    pub require_secure_sum: bool,
    pub min_group: usize,
    /// Ed25519 public keys in hexadecimal. Empty means any site that the coordinator vouches for.
    pub pinned_peers: Vec<String>,
    /// The most privacy that a wearer may lose here, over all runs.
    pub budget: Option<Budget>,
}

/// How much a site has to learn from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Holdings {
    pub wearers: usize,
    pub windows: usize,
}

/// Why a site will not take part. The coordinator is told, so none of these holds a figure from the recordings.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Objection {
    #[error("the site holds fewer windows than its policy's min_windows, {least}")]
    FewWindows { least: usize },
    #[error("the cohort is {offered} sites, and the site's min_cohort is {least}")]
    SmallCohort { offered: usize, least: usize },
    #[error("the {exchange} exchange is not among the site's exchanges")]
    Exchange { exchange: Exchange },
    #[error("uploads would not be masked, and the site's policy requires a secure sum")]
    Unmasked,
    #[error("the site's min_group asks for fixed groups of {least}, and the plan has groups of {offered}")]
    SmallGroup { offered: usize, least: usize },
    #[error("the site's fixed group is not the one it was given earlier in this run")]
    ChangedGroup,
    #[error("the peer with key {key} is not among the site's pinned_peers")]
    UnpinnedPeer { key: String },
    #[error("the site has a lifetime privacy budget, and the plan adds no noise")]
    NoNoise,
    #[error("the round would take the site to epsilon {reached:.3}, past its lifetime budget of {budget}")]
    OverBudget { reached: f64, budget: f64 },
}

impl Policy {
    /// Joining writes a policy, and one that has gone since must not quietly become the default.
    pub fn read(folder: impl AsRef<Path>) -> Result<Self, SiteError> {
        let path = Self::path(folder.as_ref());
        match path.symlink_metadata() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(SiteError::LostPolicy { path }),
            _ => Self::parse(&path, &files::read(&path)?),
        }
    }

    /// Writes the default policy, unless the folder has one.
    pub fn write_default(folder: impl AsRef<Path>) -> Result<(), SiteError> {
        if Self::path(folder.as_ref()).symlink_metadata().is_ok() { Ok(()) } else { Self::default().write(folder) }
    }

    pub fn write(&self, folder: impl AsRef<Path>) -> Result<(), SiteError> {
        Ok(files::write(&Self::path(folder.as_ref()), self.commented())?)
    }

    pub(crate) fn check_holdings(&self, holdings: Holdings) -> Result<(), Objection> {
        let least = self.min_windows.max(1);
        if holdings.windows < least { Err(Objection::FewWindows { least }) } else { Ok(()) }
    }

    pub(crate) fn check_terms(&self, exchange: Exchange, secure_sum: bool, group: usize) -> Result<(), Objection> {
        if self.exchanges.as_ref().is_some_and(|allowed| !allowed.contains(&exchange)) {
            return Err(Objection::Exchange { exchange });
        }
        // Every other demand on a sum is empty if the coordinator can read its parts.
        let needs_masks =
            self.require_secure_sum || self.min_group > 1 || !self.pinned_peers.is_empty() || self.budget.is_some();
        if needs_masks && !secure_sum {
            return Err(Objection::Unmasked);
        }
        if group < self.min_group {
            return Err(Objection::SmallGroup { offered: group, least: self.min_group });
        }
        Ok(())
    }

    pub(crate) fn check_cohort(&self, offered: usize) -> Result<(), Objection> {
        if offered < self.min_cohort { Err(Objection::SmallCohort { offered, least: self.min_cohort }) } else { Ok(()) }
    }

    pub(crate) fn check_peer(&self, identity: &[u8]) -> Result<(), Objection> {
        if self.pinned_peers.is_empty() {
            return Ok(());
        }
        let key = hexadecimal(identity);
        let pinned = self.pinned_peers.iter().any(|pinned| pinned.eq_ignore_ascii_case(&key));
        if pinned { Ok(()) } else { Err(Objection::UnpinnedPeer { key }) }
    }

    /// `asked` is `None` for a plan without noise.
    pub(crate) fn check_spend(&self, spent: Spend, asked: Option<Spend>) -> Result<(), Objection> {
        let Some(budget) = self.budget else { return Ok(()) };
        let total = spent + asked.ok_or(Objection::NoNoise)?;
        if budget.allows(total) {
            return Ok(());
        }
        Err(Objection::OverBudget { reached: total.epsilon(budget.delta()), budget: budget.epsilon() })
    }

    fn path(folder: &Path) -> PathBuf {
        folder.join("policy.toml")
    }

    fn parse(path: &Path, text: &str) -> Result<Self, SiteError> {
        let invalid = |error: toml::de::Error| SiteError::invalid(path, error);
        toml::from_str::<Versioned>(text).map_err(invalid)?.check(path, FORMAT)?;
        let policy: Self = toml::from_str(text).map_err(invalid)?;
        let is_key = |key: &str| key.len() == 64 && key.bytes().all(|digit| digit.is_ascii_hexdigit());
        if let Some(key) = policy.pinned_peers.iter().find(|key| !is_key(key)) {
            return Err(SiteError::invalid(
                path,
                format!("pinned_peers has {key:?}, but a key is 64 hexadecimal digits"),
            ));
        }
        Ok(policy)
    }

    fn commented(&self) -> String {
        let Self { min_windows, min_cohort, require_secure_sum, min_group, .. } = self;
        let pinned_peers = toml_value(&self.pinned_peers);
        let exchanges = match &self.exchanges {
            Some(exchanges) => format!("exchanges = {}", toml_value(exchanges)),
            None => "# exchanges = [\"features\"]".into(),
        };
        let budget = match self.budget {
            Some(budget) => format!("budget = {{ epsilon = {:?}, delta = {:?} }}", budget.epsilon(), budget.delta()),
            None => "# budget = { epsilon = 8.0, delta = 1e-5 }".into(),
        };
        format!(
            "\
# What this site agrees to. It declines a plan that breaks any of it, and tells
# the coordinator why. Restart the client after a change.
format = {FORMAT}

# With fewer windows of recordings than this, nothing is sent.
min_windows = {min_windows}

# The fewest sites, this one included, that a sum may cover.
min_cohort = {min_cohort}

# The exchanges that are allowed. Without this setting, all are.
{exchanges}

# Whether uploads must be masked, so that the coordinator reads only their sum.
require_secure_sum = {require_secure_sum}

# Two sums that differ by one site give that site's moments away. Above 1, this
# demands a fixed group of so many sites, which is summed whole or not at all.
min_group = {min_group}

# The coordinator issues the certificates, so it could invent sites. List the
# real ones' keys, which you got from them directly, to refuse all others.
pinned_peers = {pinned_peers}

# The most privacy that a wearer may lose here over all runs, as counted in
# ledger.json. With a budget, plans that add no noise are declined.
{budget}
"
        )
    }
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            format: FORMAT,
            min_windows: 10,
            min_cohort: 3,
            exchanges: None,
            require_secure_sum: true,
            min_group: 1,
            pinned_peers: Vec::new(),
            budget: None,
        }
    }
}

impl Holdings {
    pub fn of(wearers: &[Unlabelled]) -> Self {
        Self { wearers: wearers.len(), windows: wearers.iter().map(|wearer| wearer.windows.len()).sum() }
    }
}

fn toml_value(list: &[impl Serialize]) -> toml::Value {
    toml::Value::try_from(list).expect("a list of names is valid TOML")
}

const FORMAT: u32 = 1;
