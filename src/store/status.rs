//! The summaries that `status`, `check`, the metrics and the report show.

use std::collections::BTreeMap;

use rusqlite::{Connection, Result};
use serde::Serialize;

use crate::model::{DAY, Outcome, Stream, Timestamp, UserState};
use crate::support::sqlite::rows;

#[derive(Serialize)]
pub struct UserCount {
    pub provider: String,
    pub state: UserState,
    pub users: i64,
}

/// One stream, over a provider's active users.
#[derive(Default, Serialize)]
pub struct StreamHealth {
    pub provider: String,
    pub stream: &'static str,
    pub users: i64,
    /// Users whose first sync is not complete.
    pub backfilling: i64,
    pub failing: i64,
    pub off: i64,
    pub oldest_success_at: Option<Timestamp>,
    pub newest_success_at: Option<Timestamp>,
}

impl StreamHealth {
    fn add(&mut self, outcome: Option<Outcome>, success: Option<Timestamp>) {
        self.users += 1;
        if outcome == Some(Outcome::Off) {
            self.off += 1;
            return;
        }
        self.backfilling += i64::from(success.is_none());
        self.failing += i64::from(matches!(outcome, Some(Outcome::Failed | Outcome::Partial)));
        self.newest_success_at = self.newest_success_at.max(success);
        self.oldest_success_at = self.oldest_success_at.into_iter().chain(success).min();
    }
}

/// A stream or an item that needs looking at.
pub struct Trouble {
    pub user_id: i64,
    pub stream: Stream,
    pub outcome: Outcome,
    pub error: String,
    pub retry_at: Option<Timestamp>,
    pub failed_at: Option<Timestamp>,
    /// Only listing everything fails; what is new still arrives.
    pub of_full_sync: bool,
}

pub fn user_counts(db: &Connection) -> Result<Vec<UserCount>> {
    rows(db, "SELECT provider, state, count(*) FROM users GROUP BY 1, 2", [], |row| {
        Ok(UserCount { provider: row.get(0)?, state: row.get(1)?, users: row.get(2)? })
    })
}

pub fn streams(db: &Connection) -> Result<Vec<StreamHealth>> {
    streams_visiting(db, |_, _, _| ())
}

/// Also tells `visit` when each user's each stream was last complete. It adds up in two plain
/// scans, which is several times quicker than SQL's join, sort and group.
pub fn streams_visiting(
    db: &Connection,
    mut visit: impl FnMut(i64, Stream, Option<Timestamp>),
) -> Result<Vec<StreamHealth>> {
    let sql = "SELECT id, provider FROM users WHERE state = 'active'";
    let mut active: Vec<(i64, String)> = rows(db, sql, [], |row| row.try_into())?;
    active.sort_unstable();
    let mut all = BTreeMap::<(&str, Stream), StreamHealth>::new();
    rows(db, "SELECT user_id, stream, outcome, covered_until FROM sync_state", [], |row| {
        let (user, stream, outcome, success): (i64, Stream, Option<Outcome>, Option<Timestamp>) =
            row.try_into()?;
        visit(user, stream, success);
        if let Ok(index) = active.binary_search_by_key(&user, |(id, _)| *id) {
            all.entry((&active[index].1, stream)).or_default().add(outcome, success);
        }
        Ok(())
    })?;
    let named = |((provider, stream), health): ((&str, Stream), _)| StreamHealth {
        provider: provider.into(),
        stream: stream.as_str(),
        ..health
    };
    Ok(all.into_iter().map(named).collect())
}

/// Active users' failed and switched-off streams, then their failed items.
pub fn troubles(db: &Connection) -> Result<Vec<Trouble>> {
    let sql = "SELECT * FROM (
                   SELECT user_id, stream, outcome, coalesce(error, ''), retry_at, attempted_at, 0
                   FROM sync_state WHERE outcome IN ('failed', 'off')
                   UNION ALL
                   SELECT user_id, stream, 'failed', full_error, NULL, full_attempted_at, 1
                   FROM sync_state WHERE full_error IS NOT NULL AND outcome IN ('ok', 'partial')
                   UNION ALL
                   SELECT user_id, stream, 'partial', source_id || ': ' || error, NULL, last_failed_at, 0
                   FROM sync_failures WHERE NOT permanent)
               WHERE (SELECT state FROM users WHERE id = user_id) = 'active'";
    rows(db, sql, [], |row| {
        let (user_id, stream, outcome, error, retry_at, failed_at, of_full_sync) =
            row.try_into()?;
        Ok(Trouble { user_id, stream, outcome, error, retry_at, failed_at, of_full_sync })
    })
}

/// How many items have failed, by provider, stream and whether for good.
pub fn failed_items(db: &Connection) -> Result<Vec<(String, Stream, bool, i64)>> {
    let sql = "SELECT u.provider, f.stream, f.permanent, count(*) FROM sync_failures f
               JOIN users u ON u.id = f.user_id
               WHERE u.state = 'active' GROUP BY 1, 2, 3";
    rows(db, sql, [], |row| row.try_into())
}

/// What one rate limit has to serve.
pub struct Load {
    pub users: i64,
    pub meetings: i64,
    /// Link renewals a second.
    pub renewals: f64,
}

/// The load of a provider's active users who have their own grant, for each rate limit. Those
/// who share a limit have the same value in the column `shared_by`.
pub fn loads(db: &Connection, provider: &str, shared_by: &str) -> Result<Vec<Load>> {
    let sql = "SELECT count(*),
                   sum((SELECT count(*) FROM scheduled_meetings
                        WHERE user_id = u.id AND deleted_at IS NULL AND retired_at IS NULL)),
                   total((SELECT total(1.0 / max(60, strftime('%s', f.link_renew_at)
                                                     - strftime('%s', f.updated_at)))
                          FROM recordings r JOIN recording_files f ON f.recording_id = r.id
                          WHERE r.user_id = u.id))
               FROM users u WHERE provider = ? AND state = 'active' AND connection = 'user'
               GROUP BY CASE ? WHEN 'account_id' THEN account_id WHEN 'id' THEN id END";
    rows(db, sql, (provider, shared_by), |row| {
        Ok(Load { users: row.get(0)?, meetings: row.get(1)?, renewals: row.get(2)? })
    })
}

/// What an account's listings have to serve.
pub struct AccountLoad {
    pub members: f64,
    pub deactivated: f64,
    pub webinar_hosts: f64,
    pub scheduled: f64,
    pub meetings_a_day: f64,
    pub recordings_a_day: f64,
}

/// The daily figures are means over the last four weeks.
pub fn account_load(db: &Connection, provider: &str, now: Timestamp) -> Result<AccountLoad> {
    let sql = "SELECT total(deactivated_at IS NULL), total(deactivated_at IS NOT NULL),
                   total(EXISTS (SELECT 1 FROM scheduled_meetings WHERE user_id = u.id AND kind = 'webinar')),
                   total((SELECT count(*) FROM scheduled_meetings
                          WHERE user_id = u.id AND deleted_at IS NULL AND retired_at IS NULL)),
                   total((SELECT count(*) FROM meeting_history WHERE user_id = u.id AND started_at > ?2)) / 28,
                   total((SELECT count(*) FROM recordings WHERE user_id = u.id AND recorded_at > ?2)) / 28
               FROM users u WHERE provider = ?1 AND state = 'active' AND connection = 'account'";
    db.query_row(sql, (provider, now - 28 * DAY), |row| {
        let (members, deactivated, webinar_hosts, scheduled, meetings_a_day, recordings_a_day) =
            row.try_into()?;
        Ok(AccountLoad {
            members,
            deactivated,
            webinar_hosts,
            scheduled,
            meetings_a_day,
            recordings_a_day,
        })
    })
}
