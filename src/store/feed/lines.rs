//! The feed as JSON Lines.

use std::io::Write;
use std::time::Duration;

use anyhow::{Result, ensure};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, Row};
use serde::ser::{Error, Serialize, SerializeMap, Serializer};

use super::cursor::{Cursor, Lost};
use super::snapshot::{Change, Snapshot};
use crate::store::catalog::{self, Table};
use crate::support::text::escape_in_json;

/// Writes what changed since `after`, or every row. It fails with [`Lost`], having written
/// nothing, if `after` cannot be served.
pub fn write_lines(
    db: &Connection,
    after: Option<&Cursor>,
    retention: Duration,
    mut out: impl Write,
) -> Result<()> {
    let mut tables = catalog::logged_tables(db)?;
    tables.retain(|table| table.public);
    let mut snapshot = Snapshot::take(db, &tables)?;
    let (now, retention) = (snapshot.issued_at, retention.as_secs().cast_signed());
    ensure!(after.is_none_or(|cursor| now - cursor.issued_at <= retention), Lost::Expired);
    // For at most a hundredth of a cursor's life, reading twice gives the very same lines.
    if (0..retention / 100).contains(&(now - snapshot.epoch_began_at())) {
        snapshot.issued_at = snapshot.epoch_began_at();
    }

    // Each line waits for the next, so that the last can carry the cursor of the very end.
    let mut waiting: Option<(Cursor, String)> = None;
    let mut write = |cursor: &Cursor, members: &str| {
        writeln!(out, "{{\"cursor\":\"{cursor}\",{}}}", escape_in_json(members))
    };
    let end = snapshot.read(after.unwrap_or(&snapshot.start()), |place, id, change, cursor| {
        let line = (cursor.clone(), members(&tables[place], id, change)?);
        if let Some((cursor, members)) = waiting.replace(line) {
            write(&cursor, &members)?;
        }
        Ok(())
    })?;
    if let Some((_, members)) = waiting {
        write(&end, &members)?;
    }
    Ok(out.flush()?)
}

/// All of a line but its cursor and braces.
fn members(table: &Table, id: i64, change: Change) -> Result<String> {
    let subject = format!("\"table\":\"{}\",\"id\":{id}", table.name);
    Ok(match change {
        Change::New(row) | Change::Updated(row) => {
            let row = serde_json::to_string(&Object { table, row })?;
            format!("{subject},\"op\":\"upsert\",\"row\":{row}")
        }
        Change::Deleted => format!("{subject},\"op\":\"delete\""),
    })
}

struct Object<'a> {
    table: &'a Table,
    row: &'a Row<'a>,
}

impl Serialize for Object<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_map(None)?;
        for (index, column) in self.table.columns.iter().enumerate() {
            object.serialize_key(&column.name)?;
            match self.row.get_ref(index).map_err(S::Error::custom)? {
                ValueRef::Null => object.serialize_value(&()),
                ValueRef::Integer(number) => object.serialize_value(&number),
                ValueRef::Real(number) => object.serialize_value(&number),
                ValueRef::Text(bytes) => object.serialize_value(&String::from_utf8_lossy(bytes)),
                ValueRef::Blob(bytes) => object.serialize_value(&hex::encode(bytes)),
            }?;
        }
        object.end()
    }
}
