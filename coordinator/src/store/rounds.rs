//! What the engine asks to have kept, and the models that can be exported.

use capmatch_privacy::Spend;
use rusqlite::types::Type;
use rusqlite::{Connection, OptionalExtension, Transaction, params};

use super::{Store, StoreError};
use crate::engine::{Progress, Record, RoundReport};

impl Store {
    /// Keeps one record whole or not at all. Keeping it again changes nothing.
    pub fn keep(&self, record: &Record) -> Result<(), StoreError> {
        self.change(|transaction| {
            match record {
                Record::Begun { attempt } => {
                    transaction.execute("UPDATE run SET attempt = max(attempt, ?1)", [*attempt as i64])?;
                }
                Record::Grouped(members) => {
                    for (site, number) in members {
                        transaction
                            .execute("INSERT OR IGNORE INTO fixed_groups VALUES (?1, ?2)", params![site, number])?;
                    }
                }
                Record::Pending { attempt, spend, state } => {
                    if let Some(spend) = spend {
                        transaction.execute(
                            "INSERT OR IGNORE INTO spends VALUES (?1, ?2)",
                            params![*attempt as i64, spend.rho()],
                        )?;
                    }
                    transaction.execute("INSERT OR REPLACE INTO pending VALUES (1, ?1)", [state])?;
                }
                Record::Abandoned => {
                    transaction.execute("DELETE FROM pending", [])?;
                }
                Record::Round { report, teacher, model } => return commit_round(transaction, report, teacher, model),
            }
            Ok(Ok(()))
        })
    }

    /// Keeps the teacher that the first round starts from.
    pub(crate) fn keep_warm_start(&self, teacher: &[u8], model: &[u8]) -> Result<(), StoreError> {
        self.change(|transaction| match committed_rounds(transaction)? {
            0 => keep_teacher(transaction, 0, teacher, model).map(Ok),
            committed => Ok(Err(StoreError::OutOfOrder { offered: 0, committed })),
        })
    }

    /// Where a restarted engine goes on from.
    pub fn progress(&self) -> Result<Progress, StoreError> {
        self.query(|connection| {
            let snapshot = connection.unchecked_transaction()?;
            let (round, attempt): (u32, i64) =
                snapshot.query_row("SELECT round, attempt FROM run", [], |row| row.try_into())?;
            let spends = all_rows(&snapshot, "SELECT attempt, rho FROM spends", |row| {
                let spend = Spend::new(row.get(1)?)
                    .map_err(|error| rusqlite::Error::FromSqlConversionFailure(1, Type::Real, error.into()))?;
                Ok((row.get::<_, i64>(0)? as u64, spend))
            })?;
            let groups = all_rows(&snapshot, "SELECT site, number FROM fixed_groups", |row| row.try_into())?;
            Ok(Progress {
                round,
                attempt: attempt as u64,
                spends: spends.into_iter().collect(),
                groups: groups.into_iter().collect(),
                pending: snapshot.query_row("SELECT state FROM pending", [], |row| row.get(0)).optional()?,
            })
        })
    }

    /// How many rounds are committed.
    pub fn round(&self) -> Result<u32, StoreError> {
        self.query(committed_rounds)
    }

    pub fn teacher(&self) -> Result<Option<Vec<u8>>, StoreError> {
        self.query(|connection| connection.query_row("SELECT state FROM teacher", [], |row| row.get(0)).optional())
    }

    /// The model file of a round, by default the last.
    pub fn model(&self, round: Option<u32>) -> Result<Vec<u8>, StoreError> {
        let model = self.query(|connection| {
            let select = "SELECT model FROM models WHERE round = coalesce(?1, (SELECT round FROM run))";
            connection.query_row(select, [round], |row| row.get(0)).optional()
        })?;
        if let Some(model) = model {
            return Ok(model);
        }
        let retained = self.query(|connection| {
            connection.query_row("SELECT min(round), max(round) FROM models", [], |row| row.try_into())
        })?;
        Err(match (round, retained) {
            (Some(round), (Some(oldest), Some(newest))) => StoreError::NotRetained { round, oldest, newest },
            _ => StoreError::NoModel,
        })
    }

    /// Forgets all but the newest models. The last round's always stays.
    pub(crate) fn retain_models(&self, newest: u32) -> Result<(), StoreError> {
        let delete = "DELETE FROM models WHERE round <= (SELECT round FROM run) - ?1";
        self.query(|connection| connection.execute(delete, [newest.max(1)]))?;
        Ok(())
    }

    /// The reports of later rounds, oldest first. After round 0 come all.
    pub fn reports_after(&self, round: u32) -> Result<Vec<RoundReport>, StoreError> {
        self.query(|connection| {
            all_rows(connection, &format!("SELECT json FROM reports WHERE round > {round} ORDER BY round"), |row| {
                serde_json::from_str(&row.get::<_, String>(0)?)
                    .map_err(|error| rusqlite::Error::FromSqlConversionFailure(0, Type::Text, error.into()))
            })
        })
    }

    /// Keeps a round's macro-F1, in percent, on the wearers held out for scoring.
    pub(crate) fn keep_score(&self, round: u32, macro_f1: f64) -> Result<(), StoreError> {
        let insert = "INSERT OR REPLACE INTO scores VALUES (?1, ?2)";
        self.query(|connection| connection.execute(insert, params![round, macro_f1]))?;
        Ok(())
    }

    pub fn scores(&self) -> Result<Vec<(u32, f64)>, StoreError> {
        let select = "SELECT round, macro_f1 FROM scores ORDER BY round";
        self.query(|connection| all_rows(connection, select, |row| row.try_into()))
    }
}

pub(super) fn all_rows<T>(
    connection: &Connection,
    select: &str,
    read: impl FnMut(&rusqlite::Row) -> rusqlite::Result<T>,
) -> rusqlite::Result<Vec<T>> {
    connection.prepare(select)?.query_map([], read)?.collect()
}

fn commit_round(
    transaction: &Transaction,
    report: &RoundReport,
    teacher: &[u8],
    model: &[u8],
) -> rusqlite::Result<Result<(), StoreError>> {
    let committed = committed_rounds(transaction)?;
    if report.round == committed {
        return Ok(Ok(()));
    }
    if report.round != committed + 1 {
        return Ok(Err(StoreError::OutOfOrder { offered: report.round, committed }));
    }
    let json = serde_json::to_string(report).map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))?;
    transaction.execute("DELETE FROM pending", [])?;
    transaction.execute("UPDATE run SET round = ?1", [report.round])?;
    transaction.execute("INSERT INTO reports VALUES (?1, ?2)", params![report.round, json])?;
    keep_teacher(transaction, report.round, teacher, model).map(Ok)
}

fn keep_teacher(transaction: &Transaction, round: u32, teacher: &[u8], model: &[u8]) -> rusqlite::Result<()> {
    transaction.execute("INSERT OR REPLACE INTO teacher VALUES (1, ?1)", [teacher])?;
    transaction.execute("INSERT OR REPLACE INTO models VALUES (?1, ?2)", params![round, model])?;
    Ok(())
}

fn committed_rounds(connection: &Connection) -> rusqlite::Result<u32> {
    connection.query_row("SELECT round FROM run", [], |row| row.get(0))
}
