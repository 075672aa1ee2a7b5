//! Removes what is older than `retention.history`.

use anyhow::Result as AnyResult;
use rusqlite::{Connection, Result};
use serde::Serialize;

use super::writer::Store;
use super::{removal, rules};
use crate::model::Timestamp;
use crate::support::sqlite::{execute, rows};

/// Rows go this many at a time, so that no other write waits long.
const BATCH: usize = 500;
/// `?1` is the floor. Users come first, since the indexes begin with them.
const OLD_MEETINGS: &str = "SELECT h.id FROM users u CROSS JOIN meeting_history h ON h.user_id = u.id
                            WHERE h.started_at < ?1
                            UNION ALL
                            SELECT id FROM meeting_history WHERE started_at IS NULL AND first_seen_at < ?1";
const OLD_OCCURRENCES: &str =
    "SELECT o.id FROM users u CROSS JOIN occurrences o ON o.user_id = u.id
                               WHERE o.starts_at < ?1";
/// Those that the provider no longer has or lists, and of which nothing newer is left.
const OLD_SCHEDULED: &str = "SELECT id FROM scheduled_meetings s
                             WHERE (retired_at IS NOT NULL OR deleted_at < ?1
                                    OR deleted_at IS NOT NULL AND rrule IS NULL)
                               AND coalesce(starts_at, deleted_at, retired_at) < ?1
                               AND NOT EXISTS (SELECT 1 FROM occurrences
                                               WHERE scheduled_meeting_id = s.id AND starts_at >= ?1)";
/// Those that neither the provider nor the archive has.
const OLD_RECORDINGS: &str = "SELECT id FROM recordings r
                              WHERE deleted_at IS NOT NULL AND coalesce(recorded_at, first_seen_at) < ?1
                                AND NOT EXISTS (SELECT 1 FROM recording_files
                                                WHERE recording_id = r.id AND local_path IS NOT NULL)";

#[derive(Clone, Copy, Default, Serialize)]
pub struct Expired {
    pub meetings: i64,
    pub participants: i64,
    pub occurrences: i64,
}

/// What is older than `floor`.
pub fn count(db: &Connection, floor: Timestamp) -> Result<Expired> {
    let sql = format!(
        "SELECT (SELECT count(*) FROM ({OLD_MEETINGS})),
                (SELECT count(*) FROM participants WHERE meeting_id IN ({OLD_MEETINGS})),
                (SELECT count(*) FROM ({OLD_OCCURRENCES}))"
    );
    db.query_row(&sql, [floor], |row| {
        Ok(Expired { meetings: row.get(0)?, participants: row.get(1)?, occurrences: row.get(2)? })
    })
}

/// Removes what is older than `floor`, which [`set_floor`] has made the rule.
pub async fn prune(store: &Store, floor: Timestamp) -> AnyResult<Expired> {
    let expired = store.read(move |db| count(db, floor)).await?;
    // Occurrences go first, so that no reader sees one that has lost its meeting.
    remove_all(store, OLD_OCCURRENCES, floor, remove_occurrence).await?;
    remove_all(store, OLD_MEETINGS, floor, remove_meeting).await?;
    remove_all(store, OLD_SCHEDULED, floor, |db, id, _| removal::scheduled_meeting(db, id)).await?;
    remove_all(store, OLD_RECORDINGS, floor, |db, id, _| removal::recording(db, id)).await?;
    store.write(move |db| remove_leftovers(db, floor)).await?;
    Ok(expired)
}

/// `None` keeps everything.
pub fn set_floor(db: &Connection, floor: Option<Timestamp>) -> Result<()> {
    if floor < rules::history_from(db)? {
        // What an unchanged listing would not make us ask for again.
        execute(
            db,
            "UPDATE scheduled_meetings SET listing_digest = NULL WHERE occurrences_from IS NOT NULL",
            [],
        )?;
        execute(
            db,
            "UPDATE sync_state SET full_at = NULL WHERE stream = 'scheduled_meetings'",
            [],
        )?;
    }
    execute(db, "UPDATE storage_rules SET history_from = ?", [floor])?;
    // History is no longer whole before the floor, so a longer retention lists that time again.
    for table in ["sync_state", "sync_accounts"] {
        let sql = format!(
            "UPDATE {table} SET covered_from = max(coalesce(covered_from, ''), ?1),
                                asked_from = max(coalesce(asked_from, ''), ?1)
             WHERE stream = 'meeting_history' AND covered_until IS NOT NULL
               AND min(coalesce(covered_from, ''), coalesce(asked_from, '')) < ?1"
        );
        execute(db, &sql, [floor])?;
    }
    Ok(())
}

async fn remove_all(
    store: &Store,
    old: &'static str,
    floor: Timestamp,
    remove: fn(&Connection, i64, Timestamp) -> Result<()>,
) -> AnyResult<()> {
    let batch = move |db: &Connection| {
        let ids: Vec<i64> = rows(db, &format!("{old} LIMIT {BATCH}"), [floor], |row| row.get(0))?;
        // The freed space is overwritten, so that the names in it go too.
        db.pragma_update(None, "secure_delete", true)?;
        let removed = ids.iter().try_for_each(|id| remove(db, *id, floor));
        db.pragma_update(None, "secure_delete", false).and(removed)?;
        Ok(ids.len())
    };
    while store.write(batch).await? == BATCH {}
    Ok(())
}

fn remove_occurrence(db: &Connection, id: i64, floor: Timestamp) -> Result<()> {
    let sql = "UPDATE scheduled_meetings SET occurrences_from = ?2
               WHERE id = (SELECT scheduled_meeting_id FROM occurrences WHERE id = ?1)
                 AND coalesce(occurrences_from, '') < ?2";
    execute(db, sql, (id, floor))?;
    removal::occurrence(db, id)
}

/// Its occurrence may begin a little later than it did, and so outlast it.
fn remove_meeting(db: &Connection, id: i64, _: Timestamp) -> Result<()> {
    let now = Timestamp::now();
    let sql = "UPDATE occurrences SET in_doubt = 1, updated_at = ?
               WHERE id IN (SELECT occurrence_id FROM occurrence_meetings WHERE meeting_id = ?)";
    execute(db, sql, (now, id))?;
    removal::past_meeting(db, id, None, now)
}

fn remove_leftovers(db: &Connection, floor: Timestamp) -> Result<()> {
    for sql in [
        "DELETE FROM former_plans WHERE starts_at < ?",
        "DELETE FROM sync_failures WHERE stream = 'meeting_history' AND item_at < ?",
        // A meeting that is still listed keeps its row, since its number may be used again.
        "DELETE FROM invitees WHERE scheduled_meeting_id IN (
             SELECT id FROM scheduled_meetings s WHERE occurrences_from IS NOT NULL AND starts_at < ?
                AND NOT EXISTS (SELECT 1 FROM occurrences WHERE scheduled_meeting_id = s.id))",
    ] {
        execute(db, sql, [floor])?;
    }
    Ok(())
}
