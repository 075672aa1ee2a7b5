//! Writes a row only if it differs, so that ids stay and `updated_at` means something.
//!
//! Table and column names here come from the code, never from data.

use rusqlite::{Connection, Result, ToSql, params_from_iter};

use crate::model::Timestamp;
use crate::support::sqlite::{execute, row};

/// Each statement pays once for AUTOINCREMENT's bookkeeping, however many rows it has.
const ROWS_PER_INSERT: usize = 8;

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
    let params = [&now as &dyn ToSql].into_iter().chain(values.iter().map(|(_, value)| *value));
    execute(
        db,
        &insert_sql(table, values.iter().map(|(name, _)| *name), 1),
        params_from_iter(params),
    )?;
    Ok(Saved { id: db.last_insert_rowid(), created: true, changed: true })
}

pub fn insert_all<const N: usize>(
    db: &Connection,
    table: &str,
    columns: [&str; N],
    rows: &[[impl ToSql; N]],
    now: Timestamp,
) -> Result<()> {
    for chunk in rows.chunks(ROWS_PER_INSERT) {
        let values = chunk.iter().flatten().map(|value| value as &dyn ToSql);
        let params = [&now as &dyn ToSql].into_iter().chain(values);
        execute(
            db,
            &insert_sql(table, columns.into_iter(), chunk.len()),
            params_from_iter(params),
        )?;
    }
    Ok(())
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
        "UPDATE OR FAIL {table} SET updated_at = ?1, ({names}) = ({slots}) WHERE id = ?2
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
            "UPDATE OR FAIL {table} SET listing_digest = ?1 WHERE id = ?2 AND listing_digest IS NOT ?1"
        );
        execute(db, &sql, (digest, id))?;
    }
    Ok(())
}

/// The first parameter is the current time; each row's values follow.
/// `OR FAIL` spares SQLite a journal for the statement: the whole write is undone anyway.
fn insert_sql<'a>(
    table: &str,
    columns: impl ExactSizeIterator<Item = &'a str>,
    rows: usize,
) -> String {
    // This runs for every row that is stored, so it allocates once.
    let (mut sql, width) = (String::with_capacity(512), columns.len());
    sql.extend(["INSERT OR FAIL INTO ", table, " (first_seen_at,updated_at"]);
    for column in columns {
        sql.extend([",", column]);
    }
    for row in 0..rows {
        sql.push_str(if row == 0 { ") VALUES (?1,?1" } else { "),(?1,?1" });
        sql.extend(std::iter::repeat_n(",?", width));
    }
    sql + ")"
}
