//! Finds withheld people in the stored rows, and takes them out.
//!
//! Finding reads the whole file, so it is apart from the short writes that follow.

use std::collections::BTreeSet;

use rusqlite::{Connection, Result, Row};

use crate::model::people::ERASED_PERSON;
use crate::model::{Participant, Timestamp, Withheld};
use crate::support::sqlite::{execute, row, rows};

/// A connection, as [`connection`] reads it. The provider's id for someone who gave an address
/// is only in `raw`.
const CONNECTION: &str = "SELECT id, meeting_id, name, email, person, device, raw,
                                 CASE WHEN json_valid(raw) THEN
                                      CASE json_type(raw, '$.id') WHEN 'text' THEN nullif(raw ->> '$.id', '') END END
                          FROM participants";

/// A place where a withheld person stands.
pub enum Trace {
    /// Among a meeting's participants, with this many connections.
    Attendance {
        meeting: i64,
        connections: u64,
    },
    Invitation(i64),
    /// A user's own address.
    User(i64),
    /// A row that is filed under the address, and is made again if it is needed.
    Bookkeeping {
        table: String,
        row: i64,
    },
    Text {
        table: String,
        column: String,
        row: i64,
    },
}

/// Teaches the list the providers' ids of those on it, who can come without an address too.
pub fn learn_ids(db: &Connection, withheld: &mut Withheld) -> Result<()> {
    rows(db, &format!("{CONNECTION} WHERE email IS NOT NULL"), [], |row| {
        let Participant { email, person_id, .. } = connection(row)?;
        if let Some((email, id)) = email.zip(person_id) {
            withheld.learn_id(&email, &id);
        }
        Ok(())
    })?;
    rows(db, "SELECT email, source_id FROM users WHERE email IS NOT NULL", [], |row| {
        withheld.learn_id(row.get_ref(0)?.as_str()?, row.get_ref(1)?.as_str()?);
        Ok(())
    })?;
    Ok(())
}

pub fn find(db: &Connection, withheld: &Withheld) -> Result<Vec<Trace>> {
    let (mut traces, erased) = (attendances(db, withheld)?, withheld.only_erased());
    let sql = "SELECT m.name, c.name FROM sqlite_master m, pragma_table_info(m.name) c
               WHERE m.type = 'table' AND c.type = 'TEXT' AND c.name NOT GLOB '*_at'";
    for (table, column) in rows(db, sql, [], |row| <(String, String)>::try_from(row))? {
        let trace = |row| match (table.as_str(), column.as_str()) {
            ("invitees", "email") => Trace::Invitation(row),
            ("users", "email") => Trace::User(row),
            ("sync_failures", "source_id") | ("sync_hosts", "host") => {
                Trace::Bookkeeping { table: table.clone(), row }
            }
            _ => Trace::Text { table: table.clone(), column: column.clone(), row },
        };
        let sought = match table.as_str() {
            "participants" => continue,
            "users" => &erased,
            _ => withheld,
        };
        traces.extend(rows_naming(db, sought, &table, &column)?.into_iter().map(trace));
    }
    Ok(traces)
}

pub fn remove(db: &Connection, withheld: &Withheld, trace: &Trace, now: Timestamp) -> Result<()> {
    match trace {
        Trace::Attendance { meeting, .. } => remove_attendance(db, withheld, *meeting, now)?,
        Trace::Invitation(id) => {
            let sql = "UPDATE scheduled_meetings SET updated_at = ?
                       WHERE id = (SELECT scheduled_meeting_id FROM invitees WHERE id = ?)";
            execute(db, sql, (now, id))?;
            execute(db, "DELETE FROM invitees WHERE id = ?", [id])?;
        }
        Trace::User(id) => {
            execute(db, "UPDATE users SET email = NULL, updated_at = ? WHERE id = ?", (now, id))?;
        }
        Trace::Bookkeeping { table, row } => {
            execute(db, &format!("DELETE FROM {table} WHERE rowid = ?"), [row])?;
        }
        Trace::Text { table, column, row } => remove_text(db, withheld, table, column, *row, now)?,
    }
    Ok(())
}

fn redacted(withheld: &Withheld, column: &str, text: &str) -> String {
    if column == "raw" { withheld.json(text) } else { withheld.text(text) }
}

/// Table and column names here come from the schema, never from data.
fn rows_naming(
    db: &Connection,
    withheld: &Withheld,
    table: &str,
    column: &str,
) -> Result<Vec<i64>> {
    let mut found = Vec::new();
    let sql = format!(
        "SELECT rowid, {column} FROM {table} WHERE instr({column}, '@') OR instr({column}, '%40')"
    );
    rows(db, &sql, [], |row| {
        let text = row.get_ref(1)?.as_str()?;
        if redacted(withheld, column, text) != text {
            found.push(row.get(0)?);
        }
        Ok(())
    })?;
    Ok(found)
}

fn remove_text(
    db: &Connection,
    withheld: &Withheld,
    table: &str,
    column: &str,
    id: i64,
    now: Timestamp,
) -> Result<()> {
    let sql = format!("SELECT {column} FROM {table} WHERE rowid = ?");
    let Some(text) = row(db, &sql, [id], |row| row.get::<_, Option<String>>(0))?.flatten() else {
        return Ok(());
    };
    let sql = format!("UPDATE {table} SET {column} = ? WHERE rowid = ?");
    execute(db, &sql, (redacted(withheld, column, &text), id))?;
    if db.column_exists(None::<&str>, table, "updated_at")? {
        execute(db, &format!("UPDATE {table} SET updated_at = ? WHERE rowid = ?"), (now, id))?;
    }
    Ok(())
}

fn attendances(db: &Connection, withheld: &Withheld) -> Result<Vec<Trace>> {
    let mut meetings = BTreeSet::new();
    rows(db, CONNECTION, [], |row| {
        let stored = connection(row)?;
        let mut left = [stored.clone()];
        withheld.connections(&mut left);
        if differs(&stored, &left[0]) {
            meetings.insert(row.get(1)?);
        }
        Ok(())
    })?;
    let trace = |meeting| {
        Ok(Trace::Attendance { meeting, connections: changes(db, withheld, meeting)?.len() as u64 })
    };
    meetings.into_iter().map(trace).collect()
}

fn remove_attendance(
    db: &Connection,
    withheld: &Withheld,
    meeting: i64,
    now: Timestamp,
) -> Result<()> {
    for (id, left) in changes(db, withheld, meeting)? {
        let pseudonym = left.person_id.filter(|person| person.starts_with(ERASED_PERSON));
        let sql =
            "UPDATE participants SET name = ?, device = ?, raw = nullif(?, ''), updated_at = ?,
                          email = CASE WHEN ?5 IS NULL THEN email END, person = coalesce(?5, person)
                   WHERE id = ?6";
        execute(db, sql, (left.name, left.device, left.raw, now, pseudonym, id))?;
    }
    execute(db, "UPDATE meeting_history SET updated_at = ? WHERE id = ?", (now, meeting)).map(drop)
}

/// The ids of a meeting's connections that must change, and what is left of each.
fn changes(db: &Connection, withheld: &Withheld, meeting: i64) -> Result<Vec<(i64, Participant)>> {
    let sql = format!("{CONNECTION} WHERE meeting_id = ? ORDER BY id");
    let stored: Vec<(i64, _)> =
        rows(db, &sql, [meeting], |row| Ok((row.get(0)?, connection(row)?)))?;
    let mut left: Vec<_> = stored.iter().map(|(_, connection)| connection.clone()).collect();
    withheld.connections(&mut left);
    let pairs = stored.into_iter().zip(left).filter(|((_, stored), left)| differs(stored, left));
    Ok(pairs.map(|((id, _), left)| (id, left)).collect())
}

fn differs(a: &Participant, b: &Participant) -> bool {
    (&a.name, &a.email, &a.person_id, &a.device, &a.raw)
        != (&b.name, &b.email, &b.person_id, &b.device, &b.raw)
}

/// Only what says who it is.
fn connection(row: &Row) -> Result<Participant> {
    let (mut email, mut person_id): (Option<String>, Option<String>) = (row.get(3)?, row.get(7)?);
    match row.get::<_, Option<String>>(4)? {
        Some(person) if person.starts_with(ERASED_PERSON) => person_id = Some(person),
        Some(person) => match person.strip_prefix("id:") {
            Some(id) => person_id = Some(id.into()),
            None => email = Some(person),
        },
        None => {}
    }
    Ok(Participant {
        name: row.get(2)?,
        email,
        person_id,
        device: row.get(5)?,
        raw: row.get::<_, Option<String>>(6)?.unwrap_or_default(),
        joined_at: None,
        left_at: None,
        duration_seconds: None,
        is_moderator: None,
        in_waiting_room: false,
    })
}
