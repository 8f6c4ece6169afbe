//! Partitions that pool everyone's windows and deal them out by class, to as many clients as there were.

use capmatch_signals::{Wearer, seeded};
use rand::seq::SliceRandom;

use super::kind::{Effect, Kind, Value};
use super::thinning::{ALPHA, dirichlet_over_largest, rows_by_class};
use super::{Context, Site};
use crate::population::{Chaining, keep};

pub(super) const DIRICHLET: Kind = Kind::new("pooled-dirichlet", ALPHA, Effect::Scatter(by_dirichlet));
pub(super) const CLASSES: Kind = Kind::new("pooled-classes", Value::Count, Effect::Scatter(by_classes));

/// Each class is shared among the clients in Dirichlet proportions.
fn by_dirichlet(sites: &[Site<Wearer>], alpha: f64, context: &Context) -> Vec<Site<Wearer>> {
    let mut rng = seeded(context.seed, "pooled dirichlet");
    let shares: Vec<_> =
        (0..=context.known.len()).map(|_| dirichlet_over_largest(alpha, sites.len(), &mut rng)).collect();
    deal(sites, &shares)
}

/// Each client is given `count` classes, and each class is shared evenly among the clients that were given it.
fn by_classes(sites: &[Site<Wearer>], count: f64, context: &Context) -> Vec<Site<Wearer>> {
    let classes = context.known.len();
    let labels = || sites.iter().flat_map(|site| &site.wearers).flat_map(|wearer| &wearer.labels);
    let mut present: Vec<usize> =
        (0..=classes).filter(|&class| labels().any(|label| label.unwrap_or(classes) == class)).collect();
    present.shuffle(&mut seeded(context.seed, "pooled classes"));
    let mut shares = vec![vec![0.0; sites.len()]; classes + 1];
    let count = (count as usize).min(present.len());
    for (turn, &class) in present.iter().cycle().take(count * sites.len()).enumerate() {
        shares[class][turn / count] = 1.0;
    }
    deal(sites, &shares)
}

/// Cuts each class, wearer after wearer, into consecutive pieces in proportion to `shares[class][client]`.
fn deal(sites: &[Site<Wearer>], shares: &[Vec<f64>]) -> Vec<Site<Wearer>> {
    let wearers: Vec<&Wearer> = sites.iter().flat_map(|site| &site.wearers).collect();
    let by_class: Vec<_> = wearers.iter().map(|wearer| rows_by_class(wearer, shares.len() - 1)).collect();
    let mut dealt = vec![vec![Vec::new(); wearers.len()]; sites.len()];
    for (class, shares) in shares.iter().enumerate() {
        let pool: Vec<(usize, usize)> = (by_class.iter().enumerate())
            .flat_map(|(wearer, rows)| rows[class].iter().map(move |&row| (wearer, row)))
            .collect();
        let total: f64 = shares.iter().sum();
        let (mut reached, mut start) = (0.0, 0);
        for (client, share) in shares.iter().enumerate().filter(|(_, share)| **share > 0.0) {
            reached += share;
            let end = (pool.len() as f64 * reached / total).round() as usize;
            pool[start..end].iter().for_each(|&(wearer, row)| dealt[client][wearer].push(row));
            start = end;
        }
    }
    let mut clients = Site::numbered("client", sites.len());
    for (client, pieces) in clients.iter_mut().zip(dealt) {
        for (wearer, mut rows) in wearers.iter().zip(pieces).filter(|(_, rows)| !rows.is_empty()) {
            rows.sort_unstable();
            client.wearers.push(keep(wearer, &rows, Chaining::OneChain));
        }
    }
    clients
}
