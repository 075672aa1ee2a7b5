//! What is stored that tells a sync what to ask for.

use rusqlite::{Connection, Result};

use crate::model::Timestamp;
use crate::support::sqlite::rows;

/// The meetings that the provider's list should hold.
pub fn watched(db: &Connection, user: i64) -> Result<Vec<String>> {
    let sql = "SELECT source_id FROM scheduled_meetings WHERE user_id = ? AND deleted_at IS NULL
               AND retired_at IS NULL";
    rows(db, sql, [user], |row| row.get(0))
}

/// The meetings that could have been held since a time, or ever.
pub fn possibly_held(db: &Connection, user: i64, since: Option<Timestamp>) -> Result<Vec<String>> {
    let sql = "SELECT source_id FROM scheduled_meetings
               WHERE user_id = ? AND coalesce(coalesce(deleted_at, retired_at) >= ?, 1)";
    rows(db, sql, (user, since), |row| row.get(0))
}

/// The user's recordings that are not deleted: all, or only those still being processed.
/// With each, whether it is.
pub fn present(
    db: &Connection,
    user: i64,
    all: bool,
    since: Option<Timestamp>,
) -> Result<Vec<(String, bool)>> {
    let sql = "SELECT source_id, status = 'processing' FROM recordings
               WHERE user_id = ? AND deleted_at IS NULL
                 AND ((? AND coalesce(recorded_at >= ?, 1)) OR status = 'processing')";
    rows(db, sql, (user, all, since), |row| row.try_into())
}

/// Recorded meetings, with the time: those that history lacks, and all since `since`.
pub fn recorded_meetings(
    db: &Connection,
    user: i64,
    since: Option<Timestamp>,
) -> Result<Vec<(String, Option<Timestamp>)>> {
    let sql = "SELECT meeting_source_id, recorded_at FROM recordings WHERE user_id = ?
               AND meeting_source_id IS NOT NULL
               AND (meeting_id IS NULL OR coalesce(recorded_at >= ?, 1))";
    rows(db, sql, (user, since), |row| row.try_into())
}

/// The owners and ids of the recordings that have this id, or a file with it.
pub fn locate(db: &Connection, source_id: &str) -> Result<Vec<(i64, String)>> {
    let own = rows(
        db,
        "SELECT user_id, source_id FROM recordings WHERE source_id = ?",
        [source_id],
        |row| row.try_into(),
    )?;
    if !own.is_empty() {
        return Ok(own);
    }
    let sql = "SELECT r.user_id, r.source_id FROM recording_files f
               JOIN recordings r ON r.id = f.recording_id
               WHERE f.source_id = ?";
    rows(db, sql, [source_id], |row| row.try_into())
}
