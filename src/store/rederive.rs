//! Works out format 2's derived values from the rows that format 1 stored.

use rusqlite::{Connection, Result};

use super::matches;
use crate::model::{Participant, Timestamp, people};
use crate::support::sqlite::{execute, rows};

pub fn from_format_1(db: &Connection) -> Result<()> {
    db.execute_batch(include_str!("sql/002_derived.sql"))?;
    let sql = "SELECT DISTINCT meeting_id FROM participants WHERE person IS NOT NULL";
    for meeting in rows(db, sql, [], |row| row.get(0))? {
        recount(db, meeting)?;
    }
    matches::rebuild(db, None, Timestamp::now())
}

/// The script has left the provider's id for each person in `person`.
fn recount(db: &Connection, meeting: i64) -> Result<()> {
    let sql =
        "SELECT id, name, email, person, joined_at, left_at, duration_seconds, in_waiting_room
               FROM participants WHERE meeting_id = ? ORDER BY id";
    let stored = rows(db, sql, [meeting], |row| {
        let connection = Participant {
            name: row.get(1)?,
            email: row.get(2)?,
            person_id: row.get(3)?,
            joined_at: row.get(4)?,
            left_at: row.get(5)?,
            duration_seconds: row.get(6)?,
            in_waiting_room: row.get(7)?,
            device: None,
            is_moderator: None,
            raw: String::new(),
        };
        Ok((row.get::<_, i64>(0)?, connection))
    })?;
    let (ids, connections): (Vec<_>, Vec<_>) = stored.into_iter().unzip();
    let presences = people::presences(&connections);
    for (id, presence) in ids.iter().zip(&presences) {
        let sql = "UPDATE participants SET person = ?, counted_seconds = ? WHERE id = ?";
        execute(db, sql, (&presence.person, presence.counted_seconds, id))?;
    }
    let sql = "UPDATE meeting_history SET participant_seconds = ? WHERE id = ?";
    execute(db, sql, (people::total_seconds(&presences), meeting)).map(drop)
}
