//! Holds a plan and its roster against the site's policy.

use std::collections::BTreeSet;

use capmatch_learn::federated::{Exchange, Layout, Lesson};
use capmatch_privacy::Spend;
use capmatch_privacy::secure_sum::Member;
use capmatch_proto::Malformed;
use capmatch_proto::v1::{Plan, Roster, Transfer};
use capmatch_signals::WindowFormat;

use super::{Local, Withdrawal};
use crate::site::{Entry, Objection};

/// A plan that is well formed and that the policy allows.
#[derive(Clone)]
pub(super) struct Terms {
    pub plan: Plan,
    pub lesson: Transfer,
    pub exchange: Exchange,
    pub format: WindowFormat,
    pub spend: Option<Spend>,
}

impl Terms {
    pub fn check(local: &Local, attempt: u64, plan: Plan) -> Result<Self, Withdrawal> {
        let lesson = plan.lesson.clone().filter(|lesson| lesson.run == local.run && lesson.attempt == attempt);
        let lesson = lesson.ok_or_else(|| Malformed::new("plan", "its lesson belongs to another attempt"))?;
        let exchange = plan.exchange.parse().map_err(|_| Withdrawal::new("the client is too old for the exchange"))?;
        let windows = plan.windows.clone().unwrap_or_default();
        let format = WindowFormat {
            channels: windows.channels,
            rate_hz: windows.rate_hz,
            length: windows.length as usize,
            hop: windows.hop as usize,
        };
        format.check().map_err(|error| Malformed::new("plan", error))?;
        let spend = plan.spend()?;

        local.policy.check_terms(exchange, plan.secure_sum, plan.group_size as usize)?;
        local.policy.check_cohort(plan.invited as usize)?;
        local.policy.check_spend(local.ledger.spent(), spend)?;
        Ok(Self { plan, lesson, exchange, format, spend })
    }

    /// With rows shorter than the lesson's, one wearer would be clipped as several, and the noise would be too small.
    pub fn announce(&self, lesson: &Lesson) -> bool {
        let upload = self.plan.upload.unwrap_or_default();
        let layout = Layout {
            statistics: upload.statistics as usize,
            statistics_bound: upload.statistics_bound,
            update: upload.update as usize,
            update_norm: upload.update_norm,
        };
        lesson.recipe.exchange == self.exchange && lesson.model.format == self.format && lesson.layout() == layout
    }

    /// Checks who the site would be summed with, and holds the coordinator to its fixed group from now on.
    pub fn check_roster(&self, local: &mut Local, roster: &Roster) -> Result<(), Withdrawal> {
        local.policy.check_cohort(roster.fewest_survivors as usize)?;
        if (roster.fewest_survivors as usize) < self.plan.encoding(roster.cohort as usize)?.fewest_contributors() {
            return Err(Malformed::new("roster", "it allows fewer survivors than the noise is sized for").into());
        }
        let identity = local.identity.verifying_key().to_bytes();
        let neighbours = roster.neighbours.iter().map(|neighbour| &neighbour.identity);
        for peer in neighbours.chain(roster.groupmates.iter().map(|mate| &mate.identity)) {
            if *peer != identity {
                local.policy.check_peer(peer)?;
            }
        }
        if self.plan.group_size <= 1 {
            return Ok(());
        }
        if !self.describes_group(roster, &identity) {
            return Err(Malformed::new("roster", "it does not describe the site's fixed group").into());
        }
        let members: Vec<String> = roster.groupmates.iter().map(|mate| mate.site.clone()).collect();
        match local.ledger.group(&local.run) {
            Some(known) if known != members => return Err(Objection::ChangedGroup.into()),
            Some(_) => {}
            None => local.record(Entry::Grouped { run: local.run.clone(), members }),
        }
        Ok(())
    }

    fn describes_group(&self, roster: &Roster, identity: &[u8]) -> bool {
        let group_of = |member: Member| roster.groups.get(member as usize);
        let own = group_of(roster.member);
        let keys: BTreeSet<&[u8]> = roster.groupmates.iter().map(|mate| mate.identity.as_slice()).collect();
        let is_placed_right = |member, key: &[u8]| (group_of(member) == own) == keys.contains(key);
        roster.groups.len() == roster.cohort as usize
            && keys.len() >= self.plan.group_size as usize
            && keys.len() == roster.groups.iter().filter(|group| Some(*group) == own).count()
            && keys.contains(identity)
            && roster.neighbours.iter().all(|neighbour| is_placed_right(neighbour.member, &neighbour.identity))
    }
}

/// Refuses a list of survivors that has part of a fixed group. `groups` is by member, and empty without groups.
pub(super) fn check_whole_groups(groups: &[u32], survivors: &[Member]) -> Result<(), Withdrawal> {
    let survivors: BTreeSet<Member> = survivors.iter().copied().collect();
    let present: BTreeSet<&u32> = survivors.iter().filter_map(|member| groups.get(*member as usize)).collect();
    if groups.iter().zip(0..).any(|(group, member)| present.contains(group) && !survivors.contains(&member)) {
        return Err(Withdrawal::new("the survivors include only part of a fixed group"));
    }
    Ok(())
}
