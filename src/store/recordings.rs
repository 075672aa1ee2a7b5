//! Recordings, their files, and the files' links and archived copies.

use rusqlite::{Connection, Result, Row, ToSql};

use super::upsert::{set_digest, upsert};
use super::{Known, Mirrored};
use crate::model::{HOUR, Link, MINUTE, Recording, RecordingFile, Stream, Timestamp};
use crate::support::sqlite::{execute, row, rows};

/// What we assume of a signed link that does not state its expiry.
const ASSUMED_LINK_LIFETIME: i64 = HOUR;
/// A link is replaced this long before it expires, or with a third of its life left.
const LINK_MARGIN: i64 = 15 * MINUTE;

impl Mirrored for Recording {
    const STREAM: Stream = Stream::Recordings;

    fn save(
        &self,
        db: &Connection,
        user: i64,
        digest: Option<&str>,
        now: Timestamp,
    ) -> Result<bool> {
        let sql = "SELECT id FROM meeting_history WHERE user_id = ? AND source_id = ?";
        let meeting = row(db, sql, (user, &self.meeting_source_id), |row| row.get::<_, i64>(0))?;
        let values = [
            ("meeting_id", &meeting as &dyn ToSql),
            ("meeting_source_id", &self.meeting_source_id),
            ("title", &self.title),
            ("recorded_at", &self.recorded_at),
            ("size_bytes", &self.size_bytes),
            ("status", &self.status),
            ("deleted_at", &None::<Timestamp>),
            ("raw", &self.raw),
        ];
        let saved = upsert(
            db,
            "recordings",
            [("user_id", &user), ("source_id", &self.source_id)],
            &values,
            now,
        )?;
        set_digest(db, "recordings", saved.id, digest)?;
        let mut changed = saved.changed;
        for file in &self.files {
            changed |= save_file(db, saved.id, file, now)?;
        }
        if !saved.created {
            changed |= drop_other_files(db, saved.id, self, now)?;
        }
        Ok(changed)
    }

    fn known(db: &Connection, user: i64, source_id: &str) -> Result<Option<Known>> {
        let sql = "SELECT listing_digest FROM recordings WHERE user_id = ? AND source_id = ? AND deleted_at IS NULL";
        row(db, sql, (user, source_id), |row| Ok(Known { digest: row.get(0)? }))
    }

    fn forgotten(db: &Connection, user: i64, source_id: &str, now: Timestamp) -> Result<bool> {
        let sql = "UPDATE recordings SET deleted_at = ?1, updated_at = ?1
                   WHERE user_id = ?2 AND source_id = ?3 AND deleted_at IS NULL RETURNING id";
        let ids = rows(db, sql, (now, user, source_id), |row| row.get::<_, i64>(0))?;
        for id in &ids {
            execute(
                db,
                "UPDATE recording_files SET link_renew_at = NULL WHERE recording_id = ?",
                [id],
            )?;
        }
        Ok(!ids.is_empty())
    }
}

fn save_file(
    db: &Connection,
    recording: i64,
    file: &RecordingFile,
    now: Timestamp,
) -> Result<bool> {
    let size = file.size_bytes.or(file.link.as_ref().and_then(|link| link.size_bytes));
    let values = [
        ("kind", &file.kind as &dyn ToSql),
        ("extension", &file.extension),
        ("status", &file.status),
        ("deleted_at", &None::<Timestamp>),
        ("raw", &file.raw),
        ("size_bytes", &size),
    ];
    let values = &values[..values.len() - usize::from(size.is_none())];
    let saved = upsert(
        db,
        "recording_files",
        [("recording_id", &recording), ("source_id", &file.source_id)],
        values,
        now,
    )?;
    let Some(link) = &file.link else {
        return Ok(saved.changed);
    };
    // A link that needs a token is new in every reply, which is no change to the file.
    let sql = "SELECT 1 FROM recording_files WHERE id = ? AND download_url IS NOT NULL";
    if link.needs_token && !saved.changed && row(db, sql, [saved.id], |_| Ok(()))?.is_some() {
        return Ok(false);
    }
    set_link(db, saved.id, link, now).map(|()| true)
}

/// An unfinished file that is gone was a placeholder. A finished one stays, marked deleted,
/// if the recording is finished too and so its list of files is complete.
fn drop_other_files(
    db: &Connection,
    recording: i64,
    current: &Recording,
    now: Timestamp,
) -> Result<bool> {
    let sql =
        "SELECT id, source_id FROM recording_files
               WHERE recording_id = ? AND deleted_at IS NULL AND (status != 'ready' OR ? = 'ready')";
    let mut gone: Vec<(i64, String)> =
        rows(db, sql, (recording, current.status), |row| row.try_into())?;
    gone.retain(|(_, source_id)| current.files.iter().all(|file| file.source_id != *source_id));
    for (id, _) in &gone {
        execute(
            db,
            "DELETE FROM recording_files WHERE id = ? AND status != 'ready' AND local_path IS NULL",
            [id],
        )?;
        execute(
            db,
            "UPDATE recording_files SET deleted_at = ?1, updated_at = ?1, link_renew_at = NULL WHERE id = ?2",
            (now, id),
        )?;
    }
    Ok(!gone.is_empty())
}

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
            &link.download_url,
            link.expires_at,
            link.needs_token,
            &link.browser_url,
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

/// The user's recordings that are not deleted: all, or only those still being processed.
/// With each, whether it is.
pub fn present(
    db: &Connection,
    user: i64,
    all: bool,
    since: Option<Timestamp>,
) -> Result<Vec<(String, bool)>> {
    let sql = "SELECT source_id, status = 'processing' FROM recordings WHERE user_id = ? AND deleted_at IS NULL
               AND ((? AND coalesce(recorded_at >= ?, 1)) OR status = 'processing')";
    rows(db, sql, (user, all, since), |row| row.try_into())
}

/// Recorded meetings, with the time: those that history lacks, and all since `since`.
pub fn recorded_meetings(
    db: &Connection,
    user: i64,
    since: Option<Timestamp>,
) -> Result<Vec<(String, Option<Timestamp>)>> {
    let sql = "SELECT meeting_source_id, recorded_at FROM recordings WHERE user_id = ? AND meeting_source_id IS NOT NULL
               AND (meeting_id IS NULL OR coalesce(recorded_at >= ?, 1))";
    rows(db, sql, (user, since), |row| row.try_into())
}

/// The active users, and their providers, who have a link to renew.
pub fn users_with_due_links(db: &Connection, now: Timestamp) -> Result<Vec<(i64, String)>> {
    let sql = "SELECT DISTINCT u.id, u.provider FROM recording_files f
               CROSS JOIN recordings r ON r.id = f.recording_id CROSS JOIN users u ON u.id = r.user_id
               WHERE f.link_renew_at <= ?1 AND coalesce(f.link_retry_at <= ?1, 1) AND f.status = 'ready'
                 AND r.deleted_at IS NULL AND u.state = 'active'";
    rows(db, sql, [now], |row| row.try_into())
}

/// Puts off the renewal of one due link, or with `None` of all the user's. The wait is a
/// quarter of the time that the link has been due, so a passing fault does not let it expire.
pub fn postpone_links(db: &Connection, user: i64, file: Option<i64>, now: Timestamp) -> Result<()> {
    let sql = "UPDATE recording_files SET link_retry_at = strftime('%Y-%m-%dT%H:%M:%SZ', ?1,
                   min(21600, 1 + (strftime('%s', ?1) - strftime('%s', link_renew_at)) / 4) || ' seconds')
               WHERE recording_id IN (SELECT id FROM recordings WHERE user_id = ?2)
                 AND +link_renew_at <= ?1 AND coalesce(id = ?3, 1)";
    execute(db, sql, (now, user, file)).map(drop)
}

/// A finished file that the provider still has.
#[derive(Clone)]
pub struct StoredFile {
    pub id: i64,
    pub user_id: i64,
    pub recording: String,
    pub source_id: String,
    pub title: Option<String>,
    pub recorded_at: Option<Timestamp>,
    pub extension: Option<String>,
    pub size_bytes: Option<i64>,
    /// The stored link, unless it is due to be replaced.
    pub link: Option<Link>,
}

fn stored_files(
    db: &Connection,
    test: &str,
    params: impl rusqlite::Params,
) -> Result<Vec<StoredFile>> {
    let sql = format!(
        "SELECT f.id, r.user_id, r.source_id, f.source_id, r.title, r.recorded_at, f.extension, f.size_bytes,
                f.download_url, f.link_needs_token, f.link_renew_at
         FROM recordings r JOIN recording_files f ON f.recording_id = r.id
         WHERE f.status = 'ready' AND f.deleted_at IS NULL AND r.deleted_at IS NULL AND {test}"
    );
    rows(db, &sql, params, stored_file)
}

fn stored_file(row: &Row) -> Result<StoredFile> {
    let fresh =
        row.get::<_, Option<Timestamp>>(10)?.is_none_or(|renew_at| renew_at > Timestamp::now());
    let needs_token = row.get::<_, Option<bool>>(9)?.unwrap_or(false);
    let link = |download_url| Link {
        download_url,
        expires_at: None,
        needs_token,
        browser_url: None,
        size_bytes: None,
    };
    Ok(StoredFile {
        id: row.get(0)?,
        user_id: row.get(1)?,
        recording: row.get(2)?,
        source_id: row.get(3)?,
        title: row.get(4)?,
        recorded_at: row.get(5)?,
        extension: row.get(6)?,
        size_bytes: row.get(7)?,
        link: row.get::<_, Option<String>>(8)?.filter(|_| fresh).map(link),
    })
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

/// The next files after `after_id` that the archive lacks, of active users.
pub fn unarchived(db: &Connection, after_id: i64, limit: u32) -> Result<Vec<StoredFile>> {
    let test = "f.local_path IS NULL AND f.id > ? AND (SELECT state FROM users WHERE id = r.user_id) = 'active'
                ORDER BY f.id LIMIT ?";
    stored_files(db, test, (after_id, limit))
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
    let sql = "SELECT r.user_id, r.source_id FROM recording_files f JOIN recordings r ON r.id = f.recording_id
               WHERE f.source_id = ?";
    rows(db, sql, [source_id], |row| row.try_into())
}

/// Says whether the file's row is still there.
pub fn set_archived(
    db: &Connection,
    file: i64,
    path: &str,
    sha256: &str,
    now: Timestamp,
) -> Result<bool> {
    let sql = "UPDATE recording_files SET local_path = ?, sha256 = ?, updated_at = ? WHERE id = ?";
    Ok(execute(db, sql, (path, sha256, now, file))? > 0)
}

/// The ids and paths of the archived files: one user's, or everyone's.
pub fn archived(db: &Connection, user: Option<i64>) -> Result<Vec<(i64, String)>> {
    let sql = "SELECT f.id, f.local_path FROM recording_files f JOIN recordings r ON r.id = f.recording_id
               WHERE f.local_path IS NOT NULL AND coalesce(r.user_id = ?, 1)";
    rows(db, sql, [user], |row| row.try_into())
}

pub fn forget_archived(db: &Connection, file: i64, now: Timestamp) -> Result<()> {
    let sql =
        "UPDATE recording_files SET local_path = NULL, sha256 = NULL, updated_at = ? WHERE id = ?";
    execute(db, sql, (now, file)).map(drop)
}
