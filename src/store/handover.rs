//! A scheduled meeting that gets a new host.

use rusqlite::{Connection, Result};

use super::hosts;
use super::removal;
use crate::model::Timestamp;
use crate::support::sqlite::execute;

/// Makes sure that a meeting is stored at most once, under the right user, and returns that user.
/// `user` is the one who was shown it, and `host_id` the host that the reply names.
pub fn settle(
    db: &Connection,
    user: i64,
    source_id: &str,
    host_id: Option<&str>,
    now: Timestamp,
) -> Result<i64> {
    let host = hosts::enrolled(db, user, host_id)?;
    let found = hosts::find(db, "scheduled_meetings", user, source_id)?;
    let Some((kept, copies)) = found.split_first() else {
        return Ok(host.unwrap_or(user));
    };
    for copy in copies {
        removal::scheduled_meeting(db, copy.id)?;
    }
    let owner = host.unwrap_or(kept.user);
    if owner != kept.user {
        doubt_unread(db, kept.id, now)?;
        let sql =
            "UPDATE scheduled_meetings AS s SET user_id = ?2, handed_over_at = ?3, updated_at = ?3,
                          former_host = (SELECT source_id FROM users WHERE id = s.user_id)
                   WHERE id = ?1";
        execute(db, sql, (kept.id, owner, now))?;
        let sql =
            "UPDATE occurrences SET user_id = ?2, updated_at = ?3 WHERE scheduled_meeting_id = ?1";
        execute(db, sql, (kept.id, owner, now))?;
    }
    Ok(owner)
}

/// Neither host may be shown a meeting that was held around the change. So nothing is concluded
/// about the occurrences that have begun since the old host's history was last whole.
pub fn doubt_unread(db: &Connection, meeting: i64, now: Timestamp) -> Result<()> {
    let sql = "UPDATE occurrences SET in_doubt = 1, updated_at = ?2
               WHERE id IN (SELECT occurrence_id FROM planned_vs_held
                            WHERE scheduled_meeting_id = ?1 AND outcome IN ('unknown', 'cancelled'))
                 AND NOT in_doubt";
    execute(db, sql, (meeting, now)).map(drop)
}
