//! Finished files, and their archived copies.

use rusqlite::{Connection, Result, Row};

use crate::model::{Link, Timestamp};
use crate::support::sqlite::{execute, rows};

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
    /// A summary's stated size is not to be trusted to the byte.
    pub size_is_exact: bool,
    /// The stored link, unless it is due to be replaced.
    pub link: Option<Link>,
}

pub(super) fn stored_files(
    db: &Connection,
    test: &str,
    params: impl rusqlite::Params,
) -> Result<Vec<StoredFile>> {
    let sql = format!(
        "SELECT f.id, r.user_id, r.source_id, f.source_id, r.title, r.recorded_at, f.extension,
                f.size_bytes, f.download_url, f.link_needs_token, f.link_renew_at,
                f.kind IS NOT 'summary'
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
        size_is_exact: row.get(11)?,
        link: row.get::<_, Option<String>>(8)?.filter(|_| fresh).map(link),
    })
}

/// The next files after `after_id` that the archive lacks, of active users. One without a link,
/// such as a file on the customer's own server, is not ours to fetch.
pub fn unarchived(db: &Connection, after_id: i64, limit: u32) -> Result<Vec<StoredFile>> {
    let test = "f.local_path IS NULL AND f.download_url IS NOT NULL AND f.id > ?
                AND (SELECT state FROM users WHERE id = r.user_id) = 'active'
                ORDER BY f.id LIMIT ?";
    stored_files(db, test, (after_id, limit))
}

/// Says whether the file's row is still there.
pub fn set_archived(
    db: &Connection,
    file: i64,
    path: &str,
    (bytes, sha256): (u64, &str),
    now: Timestamp,
) -> Result<bool> {
    let sql = "UPDATE recording_files SET local_path = ?, local_bytes = ?, sha256 = ?, updated_at = ? WHERE id = ?";
    Ok(execute(db, sql, (path, bytes.cast_signed(), sha256, now, file))? > 0)
}

pub fn set_archived_size(db: &Connection, file: i64, bytes: u64, now: Timestamp) -> Result<()> {
    let sql = "UPDATE recording_files SET local_bytes = ?1, updated_at = ?2 WHERE id = ?3 AND local_bytes IS NOT ?1";
    execute(db, sql, (bytes.cast_signed(), now, file)).map(drop)
}

/// The ids and paths of the archived files: one user's, or everyone's.
pub fn archived(db: &Connection, user: Option<i64>) -> Result<Vec<(i64, String)>> {
    let sql = "SELECT f.id, f.local_path FROM recording_files f
               JOIN recordings r ON r.id = f.recording_id
               WHERE f.local_path IS NOT NULL AND coalesce(r.user_id = ?, 1)";
    rows(db, sql, [user], |row| row.try_into())
}

pub fn forget_archived(db: &Connection, file: i64, now: Timestamp) -> Result<()> {
    let sql = "UPDATE recording_files SET local_path = NULL, sha256 = NULL, local_bytes = NULL, updated_at = ? WHERE id = ?";
    execute(db, sql, (now, file)).map(drop)
}
