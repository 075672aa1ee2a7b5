//! Streams a table or view, a row at a time.

use std::borrow::Cow;
use std::io::Write;

use anyhow::{Result, bail};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, Row, params_from_iter};
use serde_json::Value;

use crate::config::UsageError;
use crate::model::Timestamp;
use crate::store::catalog::quote;
use crate::support::sqlite::rows;
use crate::support::text;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Csv,
    /// One JSON object a line
    Jsonl,
}

/// `terminal` says that a person is watching, so control characters must not get through.
pub fn export(
    db: &Connection,
    name: &str,
    format: Format,
    since: Option<Timestamp>,
    mut out: impl Write,
    terminal: bool,
) -> Result<()> {
    let mut sql = format!("SELECT * FROM {}", quote(&checked_name(db, name)?));
    let columns: Vec<String> = db.prepare(&sql)?.column_names().map(Into::into).collect();
    if since.is_some() {
        if !columns.iter().any(|column| column == "updated_at") {
            bail!(UsageError(format!(
                "{name} has no updated_at column; export it without --since"
            )));
        }
        sql.push_str(" WHERE updated_at >= ?");
    }
    let mut statement = db.prepare(&sql)?;
    let mut found = statement.query(params_from_iter(since))?;
    match format {
        Format::Csv => {
            let mut csv = csv::Writer::from_writer(out);
            csv.write_record(&columns).map_err(io_error)?;
            while let Some(row) = found.next()? {
                for index in 0..columns.len() {
                    csv.write_field(cell(row.get_ref(index)?, terminal).as_bytes())
                        .map_err(io_error)?;
                }
                csv.write_record(None::<&[u8]>).map_err(io_error)?;
            }
            Ok(csv.flush()?)
        }
        Format::Jsonl => {
            while let Some(row) = found.next()? {
                writeln!(out, "{}", text::escape_in_json(&object(&columns, row)?))?;
            }
            Ok(out.flush()?)
        }
    }
}

fn checked_name(db: &Connection, name: &str) -> Result<String> {
    let sql = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')
               AND name NOT LIKE 'sqlite%' ORDER BY name";
    let names: Vec<String> = rows(db, sql, [], |row| row.get(0))?;
    if let Some(known) = names.iter().find(|known| known.eq_ignore_ascii_case(name)) {
        return Ok(known.clone());
    }
    let guess = text::closest(name, names.iter().map(String::as_str));
    let guess = guess.map(|guess| format!("did you mean {guess}? ")).unwrap_or_default();
    bail!(UsageError(format!(
        "there is no table or view named {name:?}; {guess}There are: {}",
        names.join(", ")
    )))
}

/// Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text.
fn cell(value: ValueRef<'_>, terminal: bool) -> Cow<'_, str> {
    let ValueRef::Text(bytes) = value else {
        return match json(value) {
            Value::Null => "".into(),
            Value::String(hex) => hex.into(),
            number => number.to_string().into(),
        };
    };
    let mut text = String::from_utf8_lossy(bytes);
    if text.starts_with(['\t', '\r'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
    {
        text = format!("'{text}").into();
    }
    if terminal { text::printable(&text).into() } else { text }
}

/// Written by hand to keep the columns in their order.
fn object(columns: &[String], row: &Row) -> Result<String> {
    let member = |(index, name): (usize, &String)| {
        Ok(format!("{}:{}", Value::from(name.as_str()), json(row.get_ref(index)?)))
    };
    let members = columns.iter().enumerate().map(member).collect::<Result<Vec<_>>>()?;
    Ok(format!("{{{}}}", members.join(",")))
}

fn json(value: ValueRef<'_>) -> Value {
    match value {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(number) => number.into(),
        ValueRef::Real(number) => number.into(),
        ValueRef::Text(bytes) => String::from_utf8_lossy(bytes).into(),
        ValueRef::Blob(bytes) => hex::encode(bytes).into(),
    }
}

/// Keeps a broken pipe recognisable.
fn io_error(error: csv::Error) -> std::io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => std::io::Error::other(format!("{other:?}")),
    }
}
