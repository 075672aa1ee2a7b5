//! Tells whether a cursor comes from this file's own past.
//!
//! A copy that is put back gives out the same ids a second time, to other rows. So each process
//! begins a randomly named epoch before its first write. A cursor names an epoch and how far the
//! file had come in it. In a restored file that epoch is missing, or ended sooner.

use std::path::Path;

use rusqlite::{Connection, Result};

use crate::model::Timestamp;
use crate::support::sqlite::{execute, row};

/// Grows with every insert and every entry in the log.
const PROGRESS: &str = "(SELECT coalesce(sum(seq), 0) FROM sqlite_sequence)";

pub(super) struct Epoch {
    pub name: String,
    pub began_at: Timestamp,
    /// How far the file has come by now.
    pub progress: i64,
}

pub fn begin_epoch(db: &Connection) -> Result<()> {
    let sql = format!(
        "INSERT INTO change_epochs (name, progress, began)
         VALUES (lower(hex(randomblob(8))), {PROGRESS}, ?)"
    );
    db.execute(&sql, [Timestamp::now().unix()]).map(drop)
}

/// Makes the backup at `path` refuse every cursor that its original gave out. One in format 1
/// has no feed yet.
pub fn disown_cursors(path: &Path) -> Result<()> {
    let mut copy = Connection::open(path)?;
    if !copy.table_exists(None, "change_epochs")? {
        return Ok(());
    }
    let transaction = copy.transaction()?;
    transaction.execute("DELETE FROM change_epochs", [])?;
    begin_epoch(&transaction)?;
    transaction.commit()
}

pub(super) fn current(db: &Connection) -> Result<Epoch> {
    let sql = format!(
        "SELECT name, strftime('%Y-%m-%dT%H:%M:%SZ', began, 'unixepoch'), {PROGRESS}
         FROM change_epochs ORDER BY id DESC LIMIT 1"
    );
    db.prepare_cached(&sql)?.query_row([], |row| {
        Ok(Epoch { name: row.get(0)?, began_at: row.get(1)?, progress: row.get(2)? })
    })
}

/// Whether this file came as far as `progress` during the epoch of this name.
pub(super) fn reached(db: &Connection, name: &str, progress: i64) -> Result<bool> {
    let sql = format!(
        "SELECT ?2 <= coalesce(
             (SELECT progress FROM change_epochs WHERE id > e.id ORDER BY id LIMIT 1), {PROGRESS})
         FROM change_epochs e WHERE name = ?1"
    );
    Ok(row(db, &sql, (name, progress), |row| row.get(0))?.unwrap_or(false))
}

/// Forgets the epochs that ended before `cutoff`, unless nothing has happened since they did.
pub(super) fn prune(db: &Connection, cutoff: Timestamp) -> Result<()> {
    let sql = format!(
        "DELETE FROM change_epochs WHERE id < (
             SELECT max(id) FROM change_epochs WHERE began < ? AND progress < {PROGRESS})"
    );
    execute(db, &sql, [cutoff.unix()]).map(drop)
}
