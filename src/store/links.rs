//! Download links, and when each is to be replaced.

use rusqlite::{Connection, Result};

use super::recording_files::{StoredFile, stored_files};
use super::rules::storable;
use crate::model::{HOUR, Link, MINUTE, Recording, Timestamp};
use crate::support::sqlite::{execute, rows};

/// What we assume of a signed link that does not state its expiry.
const ASSUMED_LINK_LIFETIME: i64 = HOUR;
/// A link is replaced this long before it expires, or with a third of its life left.
const LINK_MARGIN: i64 = 15 * MINUTE;

pub fn set_link(db: &Connection, file: i64, link: &Link, now: Timestamp) -> Result<()> {
    let expires = link.expires_at.unwrap_or(now + ASSUMED_LINK_LIFETIME);
    let renew_at =
        (!link.needs_token).then(|| expires - ((expires - now + 2) / 3).clamp(0, LINK_MARGIN));
    let sql =
        "UPDATE recording_files SET download_url = ?, link_expires_at = ?, link_needs_token = ?,
               browser_url = ?, link_renew_at = ?, updated_at = ?, link_retry_at = ? WHERE id = ?";
    // A link that is stale on arrival must not be asked for in a loop.
    let retry_at = (expires <= now).then(|| now + MINUTE);
    execute(
        db,
        sql,
        (
            storable(db, &link.download_url)?,
            link.expires_at,
            link.needs_token,
            link.browser_url.as_deref().map(|url| storable(db, url)).transpose()?,
            renew_at,
            now,
            retry_at,
            file,
        ),
    )
    .map(drop)
}

/// Stores a recording's links on those of its files that are stored, and changes nothing else.
pub fn set_links(db: &Connection, user: i64, recording: &Recording, now: Timestamp) -> Result<()> {
    for stored in
        stored_files(db, "r.user_id = ? AND r.source_id = ?", (user, &recording.source_id))?
    {
        let file = recording.files.iter().find(|file| file.source_id == stored.source_id);
        if let Some(link) = file.and_then(|file| file.link.as_ref()) {
            set_link(db, stored.id, link, now)?;
        }
    }
    Ok(())
}

/// The files of a recording whose stored links need no replacing. If `sure`, only those whose
/// links state their expiry.
pub fn files_with_good_links(
    db: &Connection,
    user: i64,
    recording: &str,
    sure: bool,
    now: Timestamp,
) -> Result<Vec<String>> {
    let sql = "SELECT f.source_id FROM recordings r JOIN recording_files f ON f.recording_id = r.id
               WHERE r.user_id = ? AND r.source_id = ? AND f.link_renew_at > ?
                 AND (f.link_expires_at IS NOT NULL OR NOT ?)";
    rows(db, sql, (user, recording, now, sure), |row| row.get(0))
}

/// The provider no longer gives this file a link, though it has the file.
pub fn withdraw_link(db: &Connection, file: i64, now: Timestamp) -> Result<bool> {
    let sql = "UPDATE recording_files
               SET download_url = NULL, link_expires_at = NULL, link_renew_at = NULL, updated_at = ?
               WHERE id = ? AND link_renew_at IS NOT NULL";
    Ok(execute(db, sql, (now, file))? > 0)
}

/// The active users who have a link to renew.
pub fn users_with_due_links(db: &Connection, now: Timestamp) -> Result<Vec<i64>> {
    let sql = "SELECT DISTINCT u.id FROM recording_files f
               CROSS JOIN recordings r ON r.id = f.recording_id
               CROSS JOIN users u ON u.id = r.user_id
               WHERE f.link_renew_at <= ?1 AND coalesce(f.link_retry_at <= ?1, 1)
                 AND f.status = 'ready' AND r.deleted_at IS NULL AND u.state = 'active'";
    rows(db, sql, [now], |row| row.get(0))
}

/// Puts off the renewal of one due link, or with `None` of all the user's. The wait is a
/// quarter of the time that the link has been due, so a passing fault does not let it expire.
pub fn postpone_links(db: &Connection, user: i64, file: Option<i64>, now: Timestamp) -> Result<()> {
    let sql = "UPDATE recording_files SET link_retry_at = strftime('%Y-%m-%dT%H:%M:%SZ', ?1,
                   min(21600, 1 + (strftime('%s', ?1) - strftime('%s', link_renew_at)) / 4)
                   || ' seconds')
               WHERE recording_id IN (SELECT id FROM recordings WHERE user_id = ?2)
                 AND +link_renew_at <= ?1 AND coalesce(id = ?3, 1)";
    execute(db, sql, (now, user, file)).map(drop)
}

/// `insist` includes those whose renewal was put off.
pub fn due_links(
    db: &Connection,
    user: i64,
    insist: bool,
    now: Timestamp,
) -> Result<Vec<StoredFile>> {
    let test =
        "r.user_id = ?1 AND +f.link_renew_at <= ?2 AND (?3 OR coalesce(f.link_retry_at <= ?2, 1))
                ORDER BY +f.link_renew_at";
    stored_files(db, test, (user, now, insist))
}
