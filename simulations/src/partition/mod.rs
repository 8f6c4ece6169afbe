//! Deals the clients' windows out. This is the only code that sees a client's labels.

mod kind;
mod pooled;
mod sensors;
mod step;
mod thinning;

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use capmatch_signals::{Unlabelled, Wearer, seeded};
use rand::seq::SliceRandom;

use self::kind::Effect;
use self::step::Step;
use crate::Error;
use crate::population::{MOST_WEARERS_HELD, Population};

/// Steps joined by `+` and applied from left to right, such as `dirichlet:0.3+tilt:20+sites:5`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Partition {
    steps: Vec<Step>,
}

/// The clients of an experiment. Nothing that comes out of here has a label.
pub struct Clients {
    names: Vec<String>,
    supply: Supply,
}

/// How many windows of each class one party holds, for the report alone.
#[derive(Clone, Debug)]
pub(crate) struct Holding {
    pub name: String,
    /// One count for each class of the data set, then one for windows that have no label in it.
    pub windows: Vec<usize>,
}

/// Where the clients' windows come from.
pub(crate) enum Pool {
    /// Whole wearers, by their place in the population.
    Members(Vec<usize>),
    /// What a split of windows has left of each wearer.
    Remainders(Vec<Wearer>),
}

/// What the steps need to know beside the windows.
#[derive(Clone)]
pub(crate) struct Context {
    pub seed: u64,
    /// For each class of the data set, whether the coordinator has labels for it.
    pub known: Vec<bool>,
}

impl Partition {
    pub(crate) fn help() -> String {
        format!("Who holds what: any of {}, joined by +", Step::spellings())
    }

    /// Whether one wearer's windows may end up at several clients.
    pub(crate) fn scatters_wearers(&self) -> bool {
        self.steps.iter().any(|step| matches!(step.kind.effect, Effect::Scatter(_)))
    }

    pub(crate) fn deal(
        &self,
        population: &Arc<Population>,
        pool: Pool,
        context: &Context,
    ) -> Result<(Clients, Vec<Holding>), Error> {
        self.steps.iter().try_for_each(|step| (step.kind.check)(population, context))?;
        let wearers = match pool {
            Pool::Members(members) if population.is_made_on_demand() && !self.scatters_wearers() => {
                return self.deal_on_demand(population, members, context);
            }
            Pool::Members(members) => population.hold(&members, "a pooled partition")?,
            Pool::Remainders(wearers) => wearers,
        };
        let mut sites: Vec<_> = wearers.into_iter().map(|wearer| Site::of(wearer.name.clone(), wearer)).collect();
        for (place, step) in self.steps.iter().enumerate() {
            match step.kind.effect {
                Effect::Alter(_) => (sites.iter_mut().flat_map(|site| &mut site.wearers))
                    .for_each(|wearer| step.alter(wearer, &self.steps[..place], context)),
                Effect::Gather => sites = gather(sites, step.value as usize, context.seed)?,
                Effect::Scatter(scatter) => sites = scatter(&sites, step.value, context),
            }
        }
        sites.retain(|site| site.wearers.iter().any(|wearer| !wearer.labels.is_empty()));
        let holdings = sites.iter().map(|site| Holding::of(&site.name, &site.wearers, context.known.len())).collect();
        let (names, held) = sites.into_iter().map(|site| (site.name, strip(site.wearers))).unzip();
        Ok((Clients { names, supply: Supply::Held(held) }, holdings))
    }

    /// Keeps only who belongs where, so that memory follows the clients at work.
    fn deal_on_demand(
        &self,
        population: &Arc<Population>,
        members: Vec<usize>,
        context: &Context,
    ) -> Result<(Clients, Vec<Holding>), Error> {
        let mut sites: Vec<_> =
            members.into_iter().map(|member| Site::of(population.names[member].clone(), member)).collect();
        for step in &self.steps {
            if let Effect::Gather = step.kind.effect {
                sites = gather(sites, step.value as usize, context.seed)?;
            }
        }
        if let Some(site) = sites.iter().find(|site| site.wearers.len() > MOST_WEARERS_HELD) {
            return Err(Error::TooManyWearers { purpose: "one site", wearers: site.wearers.len() });
        }
        let (names, members): (Vec<_>, Vec<_>) = sites.into_iter().map(|site| (site.name, site.wearers)).unzip();
        let maker =
            Maker { population: population.clone(), members, steps: self.steps.clone(), context: context.clone() };
        let holdings = (names.iter().enumerate().take(HOLDINGS_MADE_ON_DEMAND))
            .map(|(client, name)| Holding::of(name, &maker.make(client), context.known.len()))
            .collect();
        Ok((Clients { names, supply: Supply::OnDemand(maker) }, holdings))
    }
}

impl FromStr for Partition {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let steps = text.split('+').map(str::trim).filter(|step| *step != "wearer").map(Step::from_str);
        Ok(Self { steps: steps.collect::<Result<_, _>>()? })
    }
}

impl fmt::Display for Partition {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let steps: Vec<_> = self.steps.iter().map(Step::to_string).collect();
        formatter.write_str(&if steps.is_empty() { "wearer".into() } else { steps.join("+") })
    }
}

impl Clients {
    pub fn len(&self) -> usize {
        self.names.len()
    }

    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    /// The name of the client's site.
    pub fn name(&self, client: usize) -> &str {
        &self.names[client]
    }

    /// The client's windows. In a large synthetic population they are made afresh by each call.
    pub fn wearers(&self, client: usize) -> Cow<'_, [Unlabelled]> {
        match &self.supply {
            Supply::Held(held) => Cow::Borrowed(&held[client]),
            Supply::OnDemand(maker) => Cow::Owned(strip(maker.make(client))),
        }
    }
}

impl Holding {
    pub fn of(name: &str, wearers: &[Wearer], classes: usize) -> Self {
        let mut windows = vec![0; classes + 1];
        for label in wearers.iter().flat_map(|wearer| &wearer.labels) {
            windows[label.unwrap_or(classes)] += 1;
        }
        Self { name: name.to_owned(), windows }
    }
}

enum Supply {
    Held(Vec<Vec<Unlabelled>>),
    OnDemand(Maker),
}

struct Maker {
    population: Arc<Population>,
    members: Vec<Vec<usize>>,
    steps: Vec<Step>,
    context: Context,
}

impl Maker {
    fn make(&self, client: usize) -> Vec<Wearer> {
        let mut wearers: Vec<_> = self.members[client].iter().map(|&member| self.population.wearer(member)).collect();
        for (place, step) in self.steps.iter().enumerate() {
            wearers.iter_mut().for_each(|wearer| step.alter(wearer, &self.steps[..place], &self.context));
        }
        wearers
    }
}

/// A client while it is being put together, with its wearers or their places in the population.
struct Site<W> {
    name: String,
    wearers: Vec<W>,
}

impl<W> Site<W> {
    fn of(name: String, wearer: W) -> Self {
        Self { name, wearers: vec![wearer] }
    }

    fn numbered(prefix: &str, count: usize) -> Vec<Self> {
        (1..=count).map(|number| Self { name: format!("{prefix}-{number}"), wearers: Vec::new() }).collect()
    }
}

/// Deals the clients so far round `count` sites, in a seeded order.
fn gather<W>(mut clients: Vec<Site<W>>, count: usize, seed: u64) -> Result<Vec<Site<W>>, Error> {
    if count > clients.len() {
        return Err(Error::TooManySites { sites: count, clients: clients.len() });
    }
    clients.shuffle(&mut seeded(seed, "sites"));
    let mut sites = Site::numbered("site", count);
    for (place, client) in clients.into_iter().enumerate() {
        sites[place % count].wearers.extend(client.wearers);
    }
    Ok(sites)
}

fn strip(wearers: Vec<Wearer>) -> Vec<Unlabelled> {
    (wearers.into_iter().filter(|wearer| !wearer.labels.is_empty())).map(Wearer::without_labels).collect()
}

const HOLDINGS_MADE_ON_DEMAND: usize = 12;

#[cfg(test)]
mod tests;
