//! Compares PostgreSQL with the file: every public table and every view, value for value.

use chrono::{DateTime, Utc};
use serde_json::Value;

use super::consumer::{lines, public_rows, public_tables};
use super::server::Server;
use crate::harness::*;

/// It moves with the clock.
const AGE: &str = "age_seconds";

/// A server that `rig` is set to publish to.
pub fn server_for(rig: &Rig) -> Server {
    let server = Server::new("fsync = off").unwrap();
    rig.set("postgres.url", server.url());
    server
}

#[track_caller]
pub fn assert_replicated(rig: &Rig, server: &Server) {
    assert_eq!(difference(rig, server), None);
}

#[track_caller]
pub fn wait_until_replicated(rig: &Rig, server: &Server) {
    wait_until("PostgreSQL matches the file", || difference(rig, server).is_none());
}

/// Moves with every write, in any database.
pub fn next_transaction(server: &Server) -> String {
    server.sql("SELECT pg_snapshot_xmax(pg_current_snapshot())").unwrap()
}

fn difference(rig: &Rig, server: &Server) -> Option<String> {
    let mut names = public_tables(rig);
    names.extend(rig.rows("SELECT name FROM sqlite_master WHERE type = 'view'"));
    let select = |name| format!("SELECT coalesce(jsonb_agg(r), '[]') FROM meetsync.{name} r;");
    let mirrored = match server.sql(&names.iter().map(select).collect::<String>()) {
        Ok(output) => lines(&output),
        Err(error) => return Some(error.to_string()),
    };
    assert_eq!(mirrored.len(), names.len());
    for (name, mirrored) in names.iter().zip(mirrored) {
        let mirrored = comparable(mirrored.as_array().unwrap());
        let stored = comparable(&public_rows(rig, name));
        if mirrored != stored {
            let missing = stored.iter().find(|row| !mirrored.contains(row));
            let extra = mirrored.iter().find(|row| !stored.contains(row));
            return Some(format!("{name} lacks {missing:?} and has {extra:?}"));
        }
    }
    None
}

fn comparable(rows: &[Value]) -> Vec<String> {
    let row = |row: &Value| {
        let columns = row.as_object().unwrap().iter();
        let mut row: Value = columns.map(|(name, value)| (name, neutral(name, value))).collect();
        row.sort_all_objects();
        row.to_string().replace("\\u0000", "\u{fffd}")
    };
    let mut rows: Vec<_> = rows.iter().map(row).collect();
    rows.sort();
    rows
}

/// A value in a form that does not show which of the two databases it came from.
fn neutral(column: &str, value: &Value) -> Value {
    match value {
        Value::Number(_) if column == AGE => "some".into(),
        Value::Bool(yes) => f64::from(*yes).into(),
        Value::Number(number) => number.as_f64().into(),
        Value::String(text) if column == "raw" => serde_json::from_str(text).unwrap(),
        Value::String(text) => text.parse::<DateTime<Utc>>().map_or(text.clone(), stamp).into(),
        other => other.clone(),
    }
}
