//! What is stored that tells a sync what to ask for.

use rusqlite::{Connection, Result};

use super::ownership::owned_by;
use crate::model::{Stream, Subject, Timestamp};
use crate::support::sqlite::{row, rows};

/// A user's stored item that a sync may have to ask for by its id.
pub struct Stored {
    pub user: i64,
    pub source_id: String,
    /// It is asked for even if it is listed.
    pub unfinished: bool,
}

fn stored(row: &rusqlite::Row) -> Result<Stored> {
    Ok(Stored { user: row.get(0)?, source_id: row.get(1)?, unfinished: row.get(2)? })
}

/// The meetings that the provider's list should hold.
pub fn watched(db: &Connection, user: i64) -> Result<Vec<Stored>> {
    let sql = "SELECT user_id, source_id, 0 FROM scheduled_meetings
               WHERE user_id = ? AND deleted_at IS NULL AND retired_at IS NULL";
    rows(db, sql, [user], stored)
}

pub fn invitees(db: &Connection, user: i64, meeting: &str) -> Result<Vec<String>> {
    let sql =
        "SELECT i.email FROM scheduled_meetings s JOIN invitees i ON i.scheduled_meeting_id = s.id
               WHERE s.user_id = ? AND s.source_id = ? ORDER BY i.id";
    rows(db, sql, (user, meeting), |row| row.get(0))
}

pub fn has_hosted_webinars(db: &Connection, user: i64) -> Result<bool> {
    let sql = "SELECT 1 FROM scheduled_meetings WHERE user_id = ?1 AND kind = 'webinar'
               UNION ALL SELECT 1 FROM meeting_history WHERE user_id = ?1 AND kind = 'webinar'";
    Ok(row(db, sql, [user], |_| Ok(()))?.is_some())
}

/// The meetings that could have been held since a time, or ever. With `before`, one-offs that
/// were planned for then or later are left out.
pub fn possibly_held(
    db: &Connection,
    user: i64,
    since: Option<Timestamp>,
    before: Option<Timestamp>,
) -> Result<Vec<String>> {
    let sql = "SELECT source_id FROM scheduled_meetings
               WHERE user_id = ?1 AND kind = 'meeting'
                 AND coalesce(coalesce(deleted_at, retired_at) >= ?2, 1)
                 AND (rrule IS NOT NULL OR coalesce(starts_at < ?3, 1))
               UNION
               -- A former host may be the only one who is shown the sittings that they held.
               SELECT s.source_id FROM users u JOIN scheduled_meetings s ON s.former_host = u.source_id
               WHERE u.id = ?1 AND s.kind = 'meeting' AND coalesce(s.handed_over_at >= ?2, 1)";
    rows(db, sql, (user, since, before), |row| row.get(0))
}

/// Whether a meeting of this user's has passed to another host.
pub fn was_handed_over(db: &Connection, user: i64, source_id: &str) -> Result<bool> {
    let sql = "SELECT 1 FROM users u JOIN scheduled_meetings s ON s.former_host = u.source_id
               WHERE u.id = ? AND s.source_id = ?";
    Ok(row(db, sql, (user, source_id), |_| Ok(()))?.is_some())
}

/// The past meetings whose participants may still arrive.
pub fn unfinished_meetings(db: &Connection, subject: Subject) -> Result<Vec<Stored>> {
    let sql = format!(
        "SELECT user_id, source_id, 1 FROM meeting_history WHERE {} AND unfinished",
        owned_by(subject)
    );
    rows(db, &sql, [subject], stored)
}

/// The recordings that a listing from `since` should hold, and those still being processed.
pub fn present_recordings(
    db: &Connection,
    subject: Subject,
    since: Option<Timestamp>,
) -> Result<Vec<Stored>> {
    let sql = format!(
        "SELECT user_id, source_id, status = 'processing' FROM recordings
         WHERE {} AND deleted_at IS NULL
           AND (?2 IS NULL OR recorded_at >= ?2 OR status = 'processing')",
        owned_by(subject)
    );
    rows(db, &sql, (subject, since), stored)
}

/// Recorded meetings, with the time: those that history lacks, and all since `since`.
pub fn recorded_meetings(
    db: &Connection,
    user: i64,
    since: Option<Timestamp>,
) -> Result<Vec<(String, Option<Timestamp>)>> {
    let sql = "SELECT meeting_source_id, recorded_at FROM recordings WHERE user_id = ?
               AND meeting_source_id IS NOT NULL AND meeting_kind = 'meeting'
               AND (meeting_id IS NULL OR coalesce(recorded_at >= ?, 1))";
    rows(db, sql, (user, since), |row| row.try_into())
}

/// The active user under whom a provider's item is stored.
pub fn owner(
    db: &Connection,
    provider: &str,
    stream: Stream,
    source_id: &str,
) -> Result<Option<i64>> {
    let table = match stream {
        Stream::Scheduled | Stream::History | Stream::Recordings => stream.as_str(),
        Stream::Profile | Stream::Archive => return Ok(None),
    };
    let sql = format!(
        "SELECT u.id FROM users u CROSS JOIN {table} t ON t.user_id = u.id AND t.source_id = ?
         WHERE u.provider = ? AND u.state = 'active'"
    );
    row(db, &sql, [source_id, provider], |row| row.get(0))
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
