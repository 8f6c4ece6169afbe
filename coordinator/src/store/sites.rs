//! Invitations, the sites that used them, and revocations. Times are Unix seconds.

use rusqlite::{OptionalExtension, Row, params};

use super::rounds::all_rows;
use super::{Store, StoreError};

/// A site that has joined.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SiteRecord {
    pub name: String,
    /// Its Ed25519 public key. A certificate for any other key is not this site's.
    pub identity: [u8; 32],
    pub certificate_expires: i64,
    pub revoked: bool,
}

impl Store {
    /// Only its public key is kept, so a copy of the store invites nobody.
    pub(crate) fn add_invitation(&self, site: &str, public_key: &[u8; 32], expires: i64) -> Result<(), StoreError> {
        let insert = "INSERT INTO invitations VALUES (?1, ?2, ?3, NULL)";
        self.query(|connection| connection.execute(insert, params![public_key, site, expires]))?;
        Ok(())
    }

    /// Uses up an invitation and returns its site, whose key is `identity` from now on.
    ///
    /// The key that used an invitation may repeat the call, as the first answer can get lost.
    pub(crate) fn redeem(&self, public_key: &[u8; 32], identity: &[u8; 32], now: i64) -> Result<String, StoreError> {
        self.change(|transaction| {
            let select = "SELECT site, expires, used_by FROM invitations WHERE public_key = ?1";
            let invitation: Option<(String, i64, Option<[u8; 32]>)> =
                transaction.query_row(select, [public_key], |row| row.try_into()).optional()?;
            let Some((site, expires, used_by)) = invitation else {
                return Ok(Err(StoreError::UnknownInvitation));
            };
            if used_by.is_some_and(|key| key != *identity) {
                return Ok(Err(StoreError::UsedInvitation));
            }
            if now >= expires {
                return Ok(Err(StoreError::ExpiredInvitation));
            }
            let select = "SELECT 1 FROM revocations WHERE identity = ?1
                          UNION SELECT 1 FROM sites WHERE identity = ?1 AND name != ?2";
            if transaction.prepare(select)?.exists(params![identity, site])? {
                return Ok(Err(StoreError::UnusableKey));
            }
            // A replaced key may be in other hands, so it must never come back.
            let retire =
                "INSERT OR IGNORE INTO revocations SELECT identity, ?3 FROM sites WHERE name = ?1 AND identity != ?2";
            transaction.execute(retire, params![site, identity, now])?;
            let enrol = "INSERT INTO sites VALUES (?1, ?2, 0) ON CONFLICT (name) DO UPDATE SET identity = ?2";
            transaction.execute(enrol, params![site, identity])?;
            transaction.execute("UPDATE invitations SET used_by = ?2 WHERE public_key = ?1", [public_key, identity])?;
            Ok(Ok(site))
        })
    }

    pub(crate) fn set_certificate_expiry(&self, site: &str, expires: i64) -> Result<(), StoreError> {
        let update = "UPDATE sites SET certificate_expires = ?2 WHERE name = ?1";
        match self.query(|connection| connection.execute(update, params![site, expires]))? {
            0 => Err(StoreError::UnknownSite { site: site.into() }),
            _ => Ok(()),
        }
    }

    /// Revokes a site's key for good and withdraws its invitations.
    pub fn revoke(&self, site: &str, now: i64) -> Result<(), StoreError> {
        self.change(|transaction| {
            let withdrawn = transaction.execute("DELETE FROM invitations WHERE site = ?1", [site])?;
            if withdrawn == 0 && !transaction.prepare("SELECT 1 FROM sites WHERE name = ?1")?.exists([site])? {
                return Ok(Err(StoreError::UnknownSite { site: site.into() }));
            }
            let revoke = "INSERT OR IGNORE INTO revocations SELECT identity, ?2 FROM sites WHERE name = ?1";
            transaction.execute(revoke, params![site, now])?;
            Ok(Ok(()))
        })
    }

    pub fn site(&self, name: &str) -> Result<Option<SiteRecord>, StoreError> {
        let select = format!("{SELECT_SITES} WHERE name = ?1");
        self.query(|connection| connection.query_row(&select, [name], read_site).optional())
    }

    /// Every site that has joined, by name.
    pub fn sites(&self) -> Result<Vec<SiteRecord>, StoreError> {
        self.query(|connection| all_rows(connection, &format!("{SELECT_SITES} ORDER BY name"), read_site))
    }
}

fn read_site(row: &Row) -> rusqlite::Result<SiteRecord> {
    let (name, identity, certificate_expires, revoked) = row.try_into()?;
    Ok(SiteRecord { name, identity, certificate_expires, revoked })
}

const SELECT_SITES: &str =
    "SELECT name, identity, certificate_expires, time IS NOT NULL FROM sites LEFT JOIN revocations USING (identity)";
