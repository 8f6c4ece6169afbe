//! The dashboard: one page, drawn here and fetched again by `live.js`. The template escapes every name.

use std::cmp::Reverse;

use askama::Template;

use super::snapshot::Snapshot;
use crate::study::ClientStatus;

pub fn render(study: &Snapshot) -> askama::Result<String> {
    let mut sites: Vec<Site> = study.status.clients.iter().map(|site| Site::of(site, &study.status.awaited)).collect();
    sites.sort_by_key(|site| Reverse(site.needs_attention));
    let more_sites = sites.len().saturating_sub(MOST_SITES);
    sites.truncate(MOST_SITES);
    Page { study, sites, more_sites, curve: Curve::through(&study.scores) }.render()
}

#[derive(Template)]
#[template(path = "dashboard.html")]
struct Page<'a> {
    study: &'a Snapshot,
    sites: Vec<Site<'a>>,
    more_sites: usize,
    curve: Option<Curve>,
}

impl Page<'_> {
    fn connected(&self) -> usize {
        self.study.status.clients.iter().filter(|site| site.connected).count()
    }

    fn enrolled(&self) -> usize {
        self.study.status.clients.iter().filter(|site| !site.revoked).count()
    }

    fn awaited(&self) -> String {
        let awaited = &self.study.status.awaited;
        match awaited.split_at_checked(MOST_AWAITED) {
            Some((named, rest @ [_, ..])) => format!("{} and {} more", named.join(", "), rest.len()),
            _ => awaited.join(", "),
        }
    }

    fn time_left(&self) -> Option<String> {
        self.study.status.seconds_left.map(i64::unsigned_abs).map(|seconds| match seconds {
            ..120 => format!("{seconds} s"),
            120..7200 => format!("{} min", seconds.div_ceil(60)),
            7200..172_800 => format!("{} h", seconds.div_ceil(3600)),
            _ => format!("{} days", seconds.div_ceil(86_400)),
        })
    }

    fn megabytes(&self, bytes: &u64) -> String {
        format!("{:.2}", *bytes as f64 / 1e6)
    }
}

struct Site<'a> {
    facts: &'a ClientStatus,
    state: &'static str,
    needs_attention: bool,
}

impl<'a> Site<'a> {
    fn of(facts: &'a ClientStatus, awaited: &[String]) -> Self {
        let state = match facts {
            ClientStatus { revoked: true, .. } => "revoked",
            ClientStatus { connected: false, .. } => "offline",
            ClientStatus { declined: Some(_), .. } => "declined",
            _ if awaited.binary_search(&facts.name).is_ok() => "awaited",
            _ => "connected",
        };
        Self { facts, state, needs_attention: facts.expires_soon || matches!(state, "offline" | "declined") }
    }

    fn expiry_day(&self) -> &str {
        self.facts.certificate_expires.split('T').next().unwrap_or_default()
    }
}

/// Scores by round, in a box of 100 by 100.
struct Curve {
    points: String,
    lowest: f64,
    highest: f64,
    first: (u32, f64),
    last_round: u32,
}

impl Curve {
    fn through(scores: &[(u32, f64)]) -> Option<Self> {
        let [first, .., last] = scores else { return None };
        let values = scores.iter().map(|(_, score)| *score);
        let lowest = (values.clone().fold(100.0, f64::min) - 1.0).floor().max(0.0);
        let highest = (values.fold(0.0, f64::max) + 1.0).ceil().min(100.0);
        let drawn = scores.iter().step_by(scores.len().div_ceil(MOST_POINTS)).chain([last]);
        let points = drawn.map(|(round, score)| {
            let across = f64::from(round - first.0) / f64::from(last.0 - first.0);
            format!("{:.2},{:.2} ", 100.0 * across, 100.0 * (highest - score) / (highest - lowest))
        });
        Some(Self { points: points.collect(), lowest, highest, first: *first, last_round: last.0 })
    }
}

const MOST_SITES: usize = 200;
const MOST_AWAITED: usize = 8;
const MOST_POINTS: usize = 300;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_curve_stays_in_its_box_however_flat_or_long() {
        assert!(Curve::through(&[(0, 50.0)]).is_none());
        let long = Vec::from_iter((0..5000).map(|round| (round, f64::from(round % 101))));
        for scores in [&[(0, 100.0), (1, 100.0)][..], &[(3, 0.0), (4, 0.0)], &long] {
            let curve = Curve::through(scores).unwrap();
            let numbers: Vec<f64> = curve.points.trim().split([' ', ',']).map(|text| text.parse().unwrap()).collect();
            assert!(numbers.iter().all(|number| (0.0..=100.0).contains(number)), "{numbers:?}");
            assert!(numbers.len() <= 2 * (MOST_POINTS + 1) && numbers[numbers.len() - 2] == 100.0);
        }
    }
}
