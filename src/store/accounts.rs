//! The bookkeeping of whole accounts: who belongs, who is kept out, and what they inherit.

use rusqlite::{Connection, Result};

use super::failures::error_text;
use super::ownership::owned_by;
use super::progress::{self, Progress};
use super::rules::Rules;
use crate::model::{Stream, Subject, Timestamp};
use crate::support::fingerprint;
use crate::support::sqlite::{execute, rows};

pub const STREAMS: [Stream; 3] = [Stream::Profile, Stream::Recordings, Stream::History];

/// A row of `sync_hosts`.
pub struct StrayHost {
    pub host: String,
    pub user_id: Option<i64>,
    pub ask_about: Option<String>,
    pub last_at: Timestamp,
}

/// Gives the account its progress, which starts anew if that was another account's.
pub fn open(db: &Connection, provider: &str, account_id: &str) -> Result<()> {
    execute(
        db,
        "DELETE FROM sync_accounts WHERE provider = ? AND account_id != ?",
        [provider, account_id],
    )?;
    let sql = "INSERT OR IGNORE INTO sync_accounts (provider, account_id, stream) VALUES (?, ?, ?)";
    STREAMS.iter().try_for_each(|stream| execute(db, sql, (provider, account_id, stream)).map(drop))
}

/// The providers that have an account's progress, each with that account's id.
pub fn opened(db: &Connection) -> Result<Vec<(String, String)>> {
    rows(db, "SELECT DISTINCT provider, account_id FROM sync_accounts", [], |row| row.try_into())
}

/// For each stream of each account: whether it has been read through once, and its last error.
pub fn standings(db: &Connection) -> Result<Vec<(bool, Option<String>)>> {
    rows(db, "SELECT covered_until IS NOT NULL, error FROM sync_accounts", [], |row| row.try_into())
}

/// For when a user joins whose meetings the account's listings have passed over so far.
pub fn catch_up(db: &Connection, provider: &'static str) -> Result<()> {
    start_listings_anew(db, provider)?;
    progress::make_due(db, Subject::Account(provider))
}

/// Forgets where interrupted listings stood.
pub fn start_listings_anew(db: &Connection, provider: &str) -> Result<()> {
    execute(db, "UPDATE sync_accounts SET resume = NULL WHERE provider = ?", [provider]).map(drop)
}

pub fn note_basic_host(db: &Connection, provider: &str, stream: Stream) -> Result<()> {
    let sql = "UPDATE sync_accounts SET shows_basic_hosts = 1
               WHERE provider = ? AND stream = ? AND NOT shows_basic_hosts";
    execute(db, sql, (provider, stream)).map(drop)
}

/// The earliest time from which some active member has not been served by this stream.
/// `Some(None)` if that is all time, and `None` if there are no members.
pub fn furthest_behind(
    db: &Connection,
    provider: &str,
    stream: Stream,
) -> Result<Option<Option<Timestamp>>> {
    // A recording can be older than its owner.
    let sql =
        "SELECT coalesce(c.covered_until, CASE WHEN c.stream != 'recordings' THEN u.created_at END)
               FROM users u
               JOIN sync_state c ON c.user_id = u.id AND c.stream = ?
               WHERE u.provider = ? AND u.state = 'active' AND u.connection = 'account'
               ORDER BY 1 LIMIT 1";
    Ok(rows(db, sql, (stream, provider), |row| row.get(0))?.pop())
}

/// Gives the members that a run served their account's cursor. Nothing promises that history
/// lists hosts with no licence, so no span is claimed for them until it has listed one.
pub fn share_cursor(
    db: &Connection,
    members: &[i64],
    stream: Stream,
    account: &Progress,
) -> Result<()> {
    let sql = "UPDATE sync_state AS c
               SET covered_from = CASE WHEN stream = 'meeting_history' AND EXISTS (
                       SELECT 1 FROM users u JOIN sync_accounts a USING (provider)
                       WHERE u.id = c.user_id AND u.licence = 'basic'
                         AND a.stream = c.stream AND NOT a.shows_basic_hosts)
                   THEN ?2 ELSE ?1 END,
                   full_at = CASE stream WHEN 'recordings' THEN ?5 ELSE full_at END,
                   covered_until = ?2, served_at = ?2, (outcome, error) = (
                   SELECT CASE WHEN count(*) THEN 'partial' ELSE 'ok' END, min(error)
                   FROM sync_failures f
                   WHERE f.user_id = c.user_id AND f.stream = c.stream AND NOT permanent)
               WHERE user_id = ?3 AND stream = ?4
                 AND (SELECT state FROM users WHERE id = c.user_id) = 'active'";
    let share = |member| {
        execute(
            db,
            sql,
            (account.covered_from, account.covered_until, member, stream, account.full_at),
        )
    };
    members.iter().try_for_each(|member| share(member).map(drop))
}

/// Shows an account's failed run in each member's progress.
pub fn share_failure(
    db: &Connection,
    provider: &'static str,
    stream: Stream,
    error: Option<&str>,
) -> Result<()> {
    let members = owned_by(Subject::Account(provider));
    let sql = format!(
        "UPDATE sync_state SET outcome = 'failed', error = ?3 WHERE {members} AND stream = ?2"
    );
    execute(db, &sql, (provider, stream, error_text(db, error)?)).map(drop)
}

pub fn stray_hosts(db: &Connection, provider: &str) -> Result<Vec<StrayHost>> {
    let sql =
        "SELECT host, user_id, ask_about, last_at FROM sync_hosts WHERE provider = ? ORDER BY host";
    rows(db, sql, [provider], |row| {
        Ok(StrayHost {
            host: row.get(0)?,
            user_id: row.get(1)?,
            ask_about: row.get(2)?,
            last_at: row.get(3)?,
        })
    })
}

pub fn note_stray_host(db: &Connection, provider: &str, stray: &StrayHost) -> Result<()> {
    if Rules::read(db)?.withheld.is_some_and(|withheld| withheld.is_in(&stray.host)) {
        return Ok(());
    }
    let sql = "INSERT INTO sync_hosts (provider, host, user_id, ask_about, last_at)
               VALUES (?1, ?2, (SELECT id FROM users WHERE id = ?3), ?4, ?5)
               ON CONFLICT (provider, host) DO UPDATE
               SET user_id = excluded.user_id, ask_about = coalesce(ask_about, ?4),
                   last_at = max(last_at, ?5)";
    execute(db, sql, (provider, &stray.host, stray.user_id, &stray.ask_about, stray.last_at))
        .map(drop)
}

pub fn forget_stray_host(db: &Connection, provider: &str, host: &str) -> Result<()> {
    execute(db, "DELETE FROM sync_hosts WHERE provider = ? AND host = ?", [provider, host])
        .map(drop)
}

/// Keeps discovery from adding this user again.
pub fn keep_out(db: &Connection, provider: &str, source_id: &str) -> Result<()> {
    let sql = "INSERT OR IGNORE INTO sync_purged (provider, digest) VALUES (?, ?)";
    execute(db, sql, (provider, fingerprint(source_id))).map(drop)
}

pub fn is_kept_out(db: &Connection, provider: &str, source_id: &str) -> Result<bool> {
    let sql = "SELECT 1 FROM sync_purged WHERE provider = ? AND digest = ?";
    Ok(!rows(db, sql, (provider, fingerprint(source_id)), |_| Ok(()))?.is_empty())
}

/// Says whether they were kept out.
pub fn let_in(db: &Connection, provider: &str, source_id: &str) -> Result<bool> {
    let sql = "DELETE FROM sync_purged WHERE provider = ? AND digest = ?";
    Ok(execute(db, sql, (provider, fingerprint(source_id)))? > 0)
}
