//! Finds what would keep a site out of its study, without joining any round.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use capmatch_link::client::{Connection, Fault, Route};
use capmatch_link::{date, unix_now};
use capmatch_proto::v1::ProbeResponse;
use capmatch_proto::{NEWEST_PROTOCOL, OLDEST_PROTOCOL};
use capmatch_signals::{ReadOptions, WindowFormat};
use serde::Serialize;

use crate::ClientError;
use crate::agent::Recordings;
use crate::membership::Membership;
use crate::site::{Holdings, Policy, Site};

#[derive(Default, Serialize)]
pub struct Report {
    pub checks: Vec<Check>,
}

#[derive(Serialize)]
pub struct Check {
    pub name: &'static str,
    pub verdict: Verdict,
    pub detail: String,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Ok,
    /// The site can take part all the same.
    Warning,
    Failed,
}

impl Report {
    /// What depends on a check that failed is left out.
    pub async fn of(folder: &Path, data: PathBuf, options: ReadOptions) -> Result<Self, ClientError> {
        let membership = Membership::load(folder)?;
        let mut report = Self::default();
        let probe = report.reach(&membership).await;
        if let Some(probe) = &probe {
            report.compare(probe);
        }
        let holdings = report.read(Recordings::at(data, options), probe.as_ref());
        report.hold_against_policy(folder, holdings);
        Ok(report)
    }

    async fn reach(&mut self, membership: &Membership) -> Option<ProbeResponse> {
        let (dialler, address) = (membership.dialler(), &membership.address);
        let connection = dialler.connect().await.map_err(|fault| self.blame(&fault)).ok()?;
        self.add("name", Verdict::Ok, format_args!("the study's coordinator answers as {}", address.host()));
        match connection.route() {
            Route::Quic => self.add("port", Verdict::Warning, "TCP does not get through, so everything will use UDP"),
            route => self.add("port", Verdict::Ok, format_args!("{} over {route}", address.port())),
        }
        match connection.route() {
            Route::Proxy(_) => self.add("udp", Verdict::Ok, "not used behind a proxy"),
            Route::Tcp | Route::Quic => match dialler.try_quic().await {
                Ok(()) => self.add("udp", Verdict::Ok, "QUIC gets through"),
                Err(fault) => self.add("udp", Verdict::Warning, format_args!("{fault}; transfers will use gRPC")),
            },
        }
        self.identify(membership, &connection).await
    }

    async fn identify(&mut self, membership: &Membership, connection: &Connection) -> Option<ProbeResponse> {
        let probe = connection.probe().await.map_err(|fault| self.blame(&fault)).ok()?;
        let certificate = &membership.credentials.certificate;
        let detail = format!("accepted as {} until {}", membership.site, date(certificate.expires()));
        if probe.unix_seconds < certificate.renewal_due() {
            self.add("certificate", Verdict::Ok, detail);
        } else {
            self.add("certificate", Verdict::Warning, format_args!("{detail}; `run` will renew it"));
        }
        Some(probe)
    }

    fn blame(&mut self, fault: &Fault) {
        let name = match fault {
            Fault::Name { .. } | Fault::WrongName { .. } => "name",
            Fault::Closed { .. } | Fault::Silent { .. } | Fault::Proxy { .. } | Fault::Lost(_) => "port",
            Fault::Clock => "clock",
            Fault::Impostor { .. } | Fault::Expired { .. } | Fault::Stranger { .. } => "certificate",
            Fault::Refused(_) | Fault::Identity(_) => "certificate",
        };
        self.add(name, Verdict::Failed, fault);
    }

    fn compare(&mut self, probe: &ProbeResponse) {
        let skew = unix_now().abs_diff(probe.unix_seconds);
        let verdict = if skew <= TOLERATED_SKEW_SECONDS { Verdict::Ok } else { Verdict::Warning };
        self.add("clock", verdict, format_args!("{skew} s from the coordinator's"));

        let meets = OLDEST_PROTOCOL <= probe.newest_protocol && probe.oldest_protocol <= NEWEST_PROTOCOL;
        let detail = format!(
            "release {} with protocols {OLDEST_PROTOCOL} to {NEWEST_PROTOCOL} here; release {} with {} to {} there",
            env!("CARGO_PKG_VERSION"),
            probe.release.escape_debug(),
            probe.oldest_protocol,
            probe.newest_protocol,
        );
        self.add("version", if meets { Verdict::Ok } else { Verdict::Failed }, detail);
    }

    fn read(&mut self, recordings: Result<Recordings, ClientError>, probe: Option<&ProbeResponse>) -> Option<Holdings> {
        let recordings = recordings.map_err(|error| self.add("data", Verdict::Failed, error)).ok()?;
        let format = probe.and_then(|probe| serde_json::from_str::<WindowFormat>(&probe.window_format).ok());
        let Some(format) = format.filter(|format| format.check().is_ok()) else {
            self.add("data", Verdict::Warning, "not read, as the coordinator has not yet said which channels it needs");
            return None;
        };
        let (wearers, skipped) =
            recordings.read_afresh(&format).map_err(|error| self.add("data", Verdict::Failed, error)).ok()?;
        let holdings = Holdings::of(&wearers);
        let verdict = if holdings.windows > 0 { Verdict::Ok } else { Verdict::Failed };
        self.add("data", verdict, format_args!("windows: {}, wearers: {}", holdings.windows, holdings.wearers));
        skipped.iter().for_each(|file| self.add("data", Verdict::Warning, format_args!("skipped {file}")));
        Some(holdings)
    }

    fn hold_against_policy(&mut self, folder: &Path, holdings: Option<Holdings>) {
        let policy = Site::stored_ledger(folder).and_then(|_| Policy::read(folder));
        match policy.map(|policy| holdings.map(|holdings| policy.check_holdings(holdings))) {
            Err(error) => self.add("policy", Verdict::Failed, error),
            Ok(Some(Err(objection))) => self.add("policy", Verdict::Failed, objection),
            Ok(_) => self.add("policy", Verdict::Ok, "nothing here breaks it"),
        }
    }

    fn add(&mut self, name: &'static str, verdict: Verdict, detail: impl Display) {
        self.checks.push(Check { name, verdict, detail: detail.to_string() });
    }
}

const TOLERATED_SKEW_SECONDS: u64 = 5 * 60;
