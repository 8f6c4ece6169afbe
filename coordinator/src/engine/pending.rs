//! The stored form of an attempt whose uploads are in, from which a restart finishes it.

use capmatch_proto::v1::Plan;
use prost::Message;

use super::attempt::{Attempt, Roll};
use super::run::Run;
use super::{Record, SettingsError};

#[derive(Message)]
pub(super) struct Pending {
    #[prost(uint32, tag = 1)]
    format: u32,
    #[prost(uint64, tag = 2)]
    attempt: u64,
    #[prost(message, required, tag = 3)]
    plan: Plan,
    #[prost(string, repeated, tag = 4)]
    members: Vec<String>,
    #[prost(uint32, repeated, tag = 5)]
    survivors: Vec<u32>,
    #[prost(uint64, tag = 6)]
    up_bytes: u64,
    #[prost(uint64, tag = 7)]
    down_bytes: u64,
    #[prost(oneof = "Sum", tags = "8, 9")]
    sum: Option<Sum>,
}

#[derive(prost::Oneof)]
pub(super) enum Sum {
    /// A snapshot of the secure sum.
    #[prost(bytes, tag = 8)]
    Masked(Vec<u8>),
    #[prost(bytes, tag = 9)]
    Plain(Vec<u8>),
}

/// Reserves the attempt's spend and keeps its sum, in one record.
pub(super) fn store(run: &mut Run, attempt: &Attempt, sum: Sum) {
    let spend = attempt.plan.spend().expect("the plan was checked when the attempt began");
    run.progress.spends.extend(spend.map(|spend| (attempt.number, spend)));
    let pending = Pending {
        format: FORMAT,
        attempt: attempt.number,
        plan: attempt.plan.clone(),
        members: attempt.members.clone(),
        survivors: attempt.survivors.clone(),
        up_bytes: run.effort.up_bytes,
        down_bytes: run.effort.down_bytes,
        sum: Some(sum),
    };
    run.store(Record::Pending { attempt: attempt.number, spend, state: pending.encode_to_vec() });
}

pub(super) fn restore(run: &mut Run, state: &[u8]) -> Result<(Attempt, Sum), SettingsError> {
    let Versioned { format } = Versioned::decode(state).map_err(damaged)?;
    if format > FORMAT {
        return Err(SettingsError::PendingTooNew { found: format, newest: FORMAT });
    }
    let Pending { attempt, plan, members, survivors, up_bytes, down_bytes, sum, .. } =
        Pending::decode(state).map_err(damaged)?;
    plan.encoding(members.len()).map_err(damaged)?;
    let sum = sum
        .filter(|_| survivors.iter().all(|member| (*member as usize) < members.len()))
        .ok_or_else(|| damaged("its members and its sum do not fit"))?;
    (run.effort.up_bytes, run.effort.down_bytes, run.effort.begun) = (up_bytes, down_bytes, Some(run.now));
    for site in &members {
        run.sites.expect(run.now, site);
    }
    Ok((Attempt { number: attempt, plan, members, fewest: survivors.len(), survivors, roll: Roll::default() }, sum))
}

pub(super) fn damaged(problem: impl ToString) -> SettingsError {
    SettingsError::PendingDamaged { problem: problem.to_string() }
}

#[derive(Message)]
struct Versioned {
    #[prost(uint32, tag = 1)]
    format: u32,
}

const FORMAT: u32 = 1;
