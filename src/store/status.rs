//! The summaries that `status`, `check`, the metrics and the report show.

use std::collections::BTreeMap;

use rusqlite::{Connection, Result};
use serde::Serialize;

use crate::model::{Outcome, Stream, Timestamp, UserState};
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

/// A stream or an item that needs looking at.
pub struct Trouble {
    pub user_id: i64,
    pub stream: Stream,
    pub outcome: Outcome,
    pub error: String,
    pub retry_at: Option<Timestamp>,
}

pub fn user_counts(db: &Connection) -> Result<Vec<UserCount>> {
    rows(db, "SELECT provider, state, count(*) FROM users GROUP BY 1, 2", [], |row| {
        Ok(UserCount { provider: row.get(0)?, state: row.get(1)?, users: row.get(2)? })
    })
}

/// Adds up in one scan, which is several times quicker than SQL's sort and group.
pub fn streams(db: &Connection) -> Result<Vec<StreamHealth>> {
    let sql = "SELECT u.provider, c.stream, c.outcome, c.covered_until
               FROM sync_state c CROSS JOIN users u ON u.id = c.user_id WHERE u.state = 'active'";
    let mut all = BTreeMap::<(String, Stream), StreamHealth>::new();
    rows(db, sql, [], |row| {
        let (outcome, success): (Option<Outcome>, Option<Timestamp>) = (row.get(2)?, row.get(3)?);
        let health = all.entry((row.get(0)?, row.get(1)?)).or_default();
        health.users += 1;
        if outcome == Some(Outcome::Off) {
            health.off += 1;
            return Ok(());
        }
        health.backfilling += i64::from(success.is_none());
        health.failing += i64::from(matches!(outcome, Some(Outcome::Failed | Outcome::Partial)));
        health.newest_success_at = health.newest_success_at.max(success);
        health.oldest_success_at = health.oldest_success_at.into_iter().chain(success).min();
        Ok(())
    })?;
    let named = |((provider, stream), health): ((_, Stream), _)| StreamHealth {
        provider,
        stream: stream.as_str(),
        ..health
    };
    Ok(all.into_iter().map(named).collect())
}

/// When each user's each stream was last complete, in order of user.
pub fn last_successes(db: &Connection) -> Result<Vec<(i64, Stream, Option<String>)>> {
    rows(db, "SELECT user_id, stream, covered_until FROM sync_state ORDER BY user_id", [], |row| {
        row.try_into()
    })
}

/// Active users' failed and switched-off streams, then their failed items.
pub fn troubles(db: &Connection) -> Result<Vec<Trouble>> {
    let sql = "SELECT * FROM (
                   SELECT user_id, stream, outcome, coalesce(error, ''), retry_at FROM sync_state
                   WHERE outcome IN ('failed', 'off')
                   UNION ALL
                   SELECT user_id, stream, 'partial', source_id || ': ' || error, NULL FROM sync_failures
                   WHERE NOT permanent)
               WHERE (SELECT state FROM users WHERE id = user_id) = 'active'";
    rows(db, sql, [], |row| {
        let (user_id, stream, outcome, error, retry_at) = row.try_into()?;
        Ok(Trouble { user_id, stream, outcome, error, retry_at })
    })
}

/// How many items have failed, by provider, stream and whether for good.
pub fn failed_items(db: &Connection) -> Result<Vec<(String, Stream, bool, i64)>> {
    let sql = "SELECT u.provider, f.stream, f.permanent, count(*) FROM sync_failures f JOIN users u ON u.id = f.user_id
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

/// The load of a provider's active users: all together, or by account.
pub fn loads(db: &Connection, provider: &str, per_account: bool) -> Result<Vec<Load>> {
    let sql = "SELECT count(*),
                   sum((SELECT count(*) FROM scheduled_meetings
                        WHERE user_id = u.id AND deleted_at IS NULL AND retired_at IS NULL)),
                   total((SELECT total(1.0 / max(60, strftime('%s', f.link_renew_at) - strftime('%s', f.updated_at)))
                          FROM recordings r JOIN recording_files f ON f.recording_id = r.id WHERE r.user_id = u.id))
               FROM users u WHERE provider = ? AND state = 'active' GROUP BY CASE WHEN ? THEN account_id END";
    rows(db, sql, (provider, per_account), |row| {
        Ok(Load { users: row.get(0)?, meetings: row.get(1)?, renewals: row.get(2)? })
    })
}
