//! Whose row a meeting is. A meeting can change hands, and two users may then both be shown it,
//! but it is stored once: under the host that the provider names, if that is one of ours.

use rusqlite::{Connection, Result};

use crate::support::sqlite::{row, rows};

/// A row of `meeting_history` or `scheduled_meetings`.
#[derive(Clone, Copy)]
pub struct Found {
    pub id: i64,
    pub user: i64,
    pub is_copy: bool,
}

/// The rows for one of the provider's ids, whichever of its users has them. Copies come last.
pub fn find(db: &Connection, table: &str, user: i64, source_id: &str) -> Result<Vec<Found>> {
    let sql = format!(
        "SELECT id, user_id, is_copy FROM {table} WHERE user_id = ?1 AND source_id = ?2
         UNION ALL
         SELECT m.id, m.user_id, m.is_copy FROM {table} m CROSS JOIN users u ON u.id = m.user_id
         WHERE m.source_id = ?2 AND m.named_host IS NOT NULL AND m.user_id != ?1
           AND u.provider = (SELECT provider FROM users WHERE id = ?1)"
    );
    let mut found = rows(db, &sql, (user, source_id), |row| {
        Ok(Found { id: row.get(0)?, user: row.get(1)?, is_copy: row.get(2)? })
    })?;
    found.sort_by_key(|row| row.is_copy);
    Ok(found)
}

/// The user, of the same provider as `peer`, who has this id and may be written for.
pub fn enrolled(db: &Connection, peer: i64, source_id: Option<&str>) -> Result<Option<i64>> {
    let Some(source_id) = source_id else {
        return Ok(None);
    };
    let sql = "SELECT id FROM users WHERE provider = (SELECT provider FROM users WHERE id = ?)
               AND source_id = ? AND state != 'removed'";
    row(db, sql, (peer, source_id), |row| row.get(0))
}
