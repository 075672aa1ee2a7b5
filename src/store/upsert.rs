//! Writes a row only if it differs, so that ids stay and `updated_at` means something.
//!
//! Table and column names here come from the code, never from data.

use rusqlite::{Connection, Result, ToSql, params_from_iter};

use crate::model::Timestamp;
use crate::support::sqlite::{execute, row};

pub type Column<'a> = (&'static str, &'a dyn ToSql);

#[derive(Clone, Copy)]
pub struct Saved {
    pub id: i64,
    pub created: bool,
    pub changed: bool,
}

/// Makes the row that `key` identifies hold `values`.
pub fn upsert(
    db: &Connection,
    table: &str,
    key: [Column; 2],
    values: &[Column],
    now: Timestamp,
) -> Result<Saved> {
    let select = format!("SELECT id FROM {table} WHERE {} = ? AND {} = ?", key[0].0, key[1].0);
    match row(db, &select, [key[0].1, key[1].1], |row| row.get(0))? {
        Some(id) => update(db, table, id, values, now),
        None => insert(db, table, &[&key, values].concat(), now),
    }
}

pub fn insert(db: &Connection, table: &str, values: &[Column], now: Timestamp) -> Result<Saved> {
    let names: Vec<_> = values.iter().map(|(name, _)| *name).collect();
    let params = [&now as &dyn ToSql].into_iter().chain(values.iter().map(|(_, value)| *value));
    execute(db, &insert_sql(table, &names, 1), params_from_iter(params))?;
    Ok(Saved { id: db.last_insert_rowid(), created: true, changed: true })
}

pub fn update(
    db: &Connection,
    table: &str,
    id: i64,
    values: &[Column],
    now: Timestamp,
) -> Result<Saved> {
    let names = values.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
    let slots =
        (3..values.len() + 3).map(|number| format!("?{number}")).collect::<Vec<_>>().join(", ");
    let sql = format!(
        "UPDATE {table} SET updated_at = ?1, ({names}) = ({slots}) WHERE id = ?2
         AND ({names}) IS NOT ({slots})"
    );
    let params =
        [&now as &dyn ToSql, &id].into_iter().chain(values.iter().map(|(_, value)| *value));
    let changed = execute(db, &sql, params_from_iter(params))? > 0;
    Ok(Saved { id, created: false, changed })
}

/// Moves a parent's `updated_at` for a change in its children. Says whether anything changed.
pub fn touch(
    db: &Connection,
    table: &str,
    parent: Saved,
    children_changed: bool,
    now: Timestamp,
) -> Result<bool> {
    if children_changed && !parent.changed {
        execute(db, &format!("UPDATE {table} SET updated_at = ? WHERE id = ?"), (now, parent.id))?;
    }
    Ok(parent.changed || children_changed)
}

/// Stores the digest of a listing's entry, which is no change to the row.
pub fn set_digest(db: &Connection, table: &str, id: i64, digest: Option<&str>) -> Result<()> {
    if let Some(digest) = digest {
        let sql = format!(
            "UPDATE {table} SET listing_digest = ?1 WHERE id = ?2 AND listing_digest IS NOT ?1"
        );
        execute(db, &sql, (digest, id))?;
    }
    Ok(())
}

/// The first parameter is the current time; each row's values follow.
/// `OR FAIL` spares SQLite a journal for the statement: the whole write is undone anyway.
pub fn insert_sql(table: &str, columns: &[&str], count: usize) -> String {
    let row = format!("(?1, ?1{})", ", ?".repeat(columns.len()));
    let rows = vec![row.as_str(); count].join(", ");
    format!(
        "INSERT OR FAIL INTO {table} (first_seen_at, updated_at, {}) VALUES {rows}",
        columns.join(", ")
    )
}
