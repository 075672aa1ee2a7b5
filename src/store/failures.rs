//! Items that could not be synced.

use rusqlite::{Connection, Result};

use super::ownership::owned_by;
use super::rules::storable;
use crate::model::{HOUR, Stream, Subject, Timestamp};
use crate::support::sqlite::{execute, row, rows};
use crate::support::text::{count, shorten};

/// The longest error text that is stored.
const ERROR_LIMIT: usize = 500;
const LONGEST_RETRY_WAIT: i64 = 6 * HOUR;

pub struct Failure {
    pub source_id: String,
    pub at: Option<Timestamp>,
    pub error: String,
    /// The provider does not serve the item, so only a full sync asks again.
    pub permanent: bool,
}

#[derive(Clone)]
pub struct Recorded {
    pub user: i64,
    pub source_id: String,
    pub at: Option<Timestamp>,
    pub first_failed_at: Timestamp,
    pub permanent: bool,
    /// The wait between tries is a quarter of the time that the item has been failing.
    pub retry_at: Timestamp,
}

/// An error as it may be stored: short, and naming nobody who is withheld.
pub(super) fn error_text(db: &Connection, error: Option<&str>) -> Result<Option<String>> {
    error.map(|error| Ok(shorten(&storable(db, error)?, ERROR_LIMIT))).transpose()
}

pub fn record(
    db: &Connection,
    user: i64,
    stream: Stream,
    failure: &Failure,
    now: Timestamp,
) -> Result<()> {
    let sql = "INSERT INTO sync_failures (user_id, stream, source_id, item_at, error, permanent,
                                          first_failed_at, last_failed_at)
               VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?7)
               ON CONFLICT (user_id, stream, source_id) DO UPDATE
               SET item_at = coalesce(?4, item_at), error = ?5, permanent = ?6,
                   last_failed_at = ?7";
    let error = error_text(db, Some(&failure.error))?;
    execute(db, sql, (user, stream, &failure.source_id, failure.at, error, failure.permanent, now))
        .map(drop)
}

pub fn any(db: &Connection, user: i64, stream: Stream) -> Result<bool> {
    let sql = "SELECT 1 FROM sync_failures WHERE user_id = ? AND stream = ?";
    Ok(row(db, sql, (user, stream), |_| Ok(()))?.is_some())
}

pub fn clear(db: &Connection, user: i64, stream: Stream, source_id: &str) -> Result<()> {
    let sql = "DELETE FROM sync_failures WHERE user_id = ? AND stream = ? AND source_id = ?";
    execute(db, sql, (user, stream, source_id)).map(drop)
}

/// Has the next pass ask again for the user's items that were given up on.
pub fn reopen(db: &Connection, user: i64) -> Result<()> {
    let sql = "UPDATE sync_failures SET permanent = 0
               WHERE user_id = ? AND permanent AND stream != 'archive'";
    execute(db, sql, [user]).map(drop)
}

/// Drops the archive's failures for files that the provider no longer has.
pub fn clear_for_deleted_files(db: &Connection) -> Result<()> {
    let sql = "DELETE FROM sync_failures AS x WHERE stream = 'archive' AND NOT EXISTS (
                   SELECT 1 FROM recordings r JOIN recording_files f ON f.recording_id = r.id
                   WHERE r.user_id = x.user_id AND f.source_id = x.source_id
                     AND r.deleted_at IS NULL AND f.deleted_at IS NULL)";
    execute(db, sql, []).map(drop)
}

/// Drops the meetings from `from` on that only a recording suggested, and that a run which
/// began at `began` gave up on at once.
pub fn clear_failed_guesses(
    db: &Connection,
    user: i64,
    began: Timestamp,
    from: Option<Timestamp>,
) -> Result<()> {
    let sql = "DELETE FROM sync_failures
               WHERE user_id = ?1 AND stream = 'meeting_history' AND permanent
                 AND first_failed_at >= ?2 AND coalesce(item_at >= ?3, 1)
                 AND source_id IN (SELECT meeting_source_id FROM recordings
                                   WHERE user_id = ?1 AND meeting_id IS NULL)";
    execute(db, sql, (user, began, from)).map(drop)
}

pub fn recorded(db: &Connection, subject: Subject, stream: Stream) -> Result<Vec<Recorded>> {
    let sql = format!(
        "SELECT source_id, permanent, first_failed_at, last_failed_at, user_id, item_at
         FROM sync_failures WHERE {} AND stream = ?2",
        owned_by(subject)
    );
    rows(db, &sql, (subject, stream), |row| {
        let (first, last): (Timestamp, Timestamp) = (row.get(2)?, row.get(3)?);
        Ok(Recorded {
            user: row.get(4)?,
            source_id: row.get(0)?,
            at: row.get(5)?,
            first_failed_at: first,
            permanent: row.get(1)?,
            retry_at: last.min(Timestamp::now())
                + ((last - first) / 4).clamp(0, LONGEST_RETRY_WAIT),
        })
    })
}

/// One line on a stream's open failures, if it has any.
pub fn summary(db: &Connection, subject: Subject, stream: Stream) -> Result<Option<String>> {
    let sql = format!(
        "SELECT count(*), min(source_id || ': ' || error) FROM sync_failures
         WHERE {} AND stream = ?2 AND NOT permanent",
        owned_by(subject)
    );
    let found: Option<(i64, Option<String>)> =
        row(db, &sql, (subject, stream), |row| row.try_into())?;
    Ok(found.and_then(|(items, first)| {
        Some(format!("{} failed, such as {}", count(items, "item"), first?))
    }))
}
