//! Deletes a row with all that hangs on it. Foreign keys are off while we write, so it is done here.

use rusqlite::{Connection, Result};

use crate::model::Timestamp;
use crate::support::sqlite::execute;

pub fn scheduled_meeting(db: &Connection, id: i64) -> Result<()> {
    for sql in [
        "DELETE FROM occurrence_meetings
         WHERE occurrence_id IN (SELECT id FROM occurrences WHERE scheduled_meeting_id = ?)",
        "DELETE FROM occurrences WHERE scheduled_meeting_id = ?",
        "DELETE FROM former_plans WHERE scheduled_meeting_id = ?",
        "DELETE FROM invitees WHERE scheduled_meeting_id = ?",
        "DELETE FROM scheduled_meetings WHERE id = ?",
    ] {
        execute(db, sql, [id])?;
    }
    Ok(())
}

/// Its recordings stay, and go to `heir` if there is one.
pub fn past_meeting(db: &Connection, id: i64, heir: Option<i64>, now: Timestamp) -> Result<()> {
    let sql = "UPDATE recordings SET meeting_id = ?, updated_at = ? WHERE meeting_id = ?";
    execute(db, sql, (heir, now, id))?;
    for sql in [
        "DELETE FROM occurrence_meetings WHERE meeting_id = ?",
        "DELETE FROM participants WHERE meeting_id = ?",
        "DELETE FROM meeting_history WHERE id = ?",
    ] {
        execute(db, sql, [id])?;
    }
    Ok(())
}

pub fn occurrence(db: &Connection, id: i64) -> Result<()> {
    for sql in [
        "DELETE FROM former_plans WHERE occurrence_id = ?1
         AND scheduled_meeting_id = (SELECT scheduled_meeting_id FROM occurrences WHERE id = ?1)",
        "DELETE FROM occurrence_meetings WHERE occurrence_id = ?",
        "DELETE FROM occurrences WHERE id = ?",
    ] {
        execute(db, sql, [id])?;
    }
    Ok(())
}

pub fn recording(db: &Connection, id: i64) -> Result<()> {
    execute(db, "DELETE FROM recording_files WHERE recording_id = ?", [id])?;
    execute(db, "DELETE FROM recordings WHERE id = ?", [id]).map(drop)
}
