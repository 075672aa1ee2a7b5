//! The log of updates and deletes: the triggers that fill it, and its pruning.
//!
//! A row has at most one entry, its latest. So a link that is renewed every hour does not make
//! the log grow.

use std::time::Duration;

use rusqlite::{Connection, Result};

use super::epochs;
use crate::model::Timestamp;
use crate::store::catalog::{self, Table};
use crate::support::sqlite::{execute, row};

/// The last step of a migration, since the triggers name every public column.
pub fn create(db: &Connection) -> Result<()> {
    db.execute_batch(include_str!("../sql/002_feed.sql"))?;
    for table in catalog::tables(db)? {
        db.execute_batch(&triggers(&table))?;
    }
    epochs::begin_epoch(db)
}

/// They delete and insert, because the `OR FAIL` of a statement would override an `OR REPLACE`.
fn triggers(table: &Table) -> String {
    let name = &table.name;
    let log = |deleted: u8| {
        format!(
            "BEGIN
    DELETE FROM change_log WHERE table_name = '{name}' AND row_id = old.id;
    INSERT INTO change_log (table_name, row_id, deleted, logged)
    VALUES ('{name}', old.id, {deleted}, strftime('%s', 'now'));
END;"
        )
    };
    let [columns, old, new] = ["", "old.", "new."].map(|prefix| table.column_list(prefix));
    format!(
        "CREATE TRIGGER log_update_{name} AFTER UPDATE OF {columns} ON {name}
WHEN ({old}) IS NOT ({new})
{}
CREATE TRIGGER log_delete_{name} AFTER DELETE ON {name}
{}",
        log(0),
        log(1)
    )
}

/// Forgets what no cursor that is younger than `retention` needs.
pub fn prune(db: &Connection, retention: Duration, now: Timestamp) -> Result<()> {
    let cutoff = now - retention.as_secs().cast_signed();
    // Entries are in order of time, so this reads only those that go, and one more.
    let sql = "SELECT seq FROM change_log WHERE seq < coalesce(
                   (SELECT seq FROM change_log WHERE logged >= ? ORDER BY seq LIMIT 1),
                   (SELECT max(seq) + 1 FROM change_log))
               ORDER BY seq DESC LIMIT 1";
    if let Some(last) = row(db, sql, [cutoff.unix()], |row| row.get::<_, i64>(0))? {
        execute(db, "UPDATE change_feed SET pruned_seq = ?", [last])?;
        execute(db, "DELETE FROM change_log WHERE seq <= ?", [last])?;
    }
    epochs::prune(db, cutoff)
}

/// The number of the latest entry, even if it has been pruned.
pub(super) fn end(db: &Connection) -> Result<i64> {
    let sql = "SELECT seq FROM sqlite_sequence WHERE name = 'change_log'";
    Ok(row(db, sql, [], |row| row.get(0))?.unwrap_or(0))
}

/// Whether no entry after `seq` has been pruned.
pub(super) fn is_whole_after(db: &Connection, seq: i64) -> Result<bool> {
    db.query_row("SELECT pruned_seq <= ? FROM change_feed", [seq], |row| row.get(0))
}

/// A random name that this file shares only with its copies.
pub fn installation(db: &Connection) -> Result<String> {
    db.query_row("SELECT installation FROM change_feed", [], |row| row.get(0))
}
