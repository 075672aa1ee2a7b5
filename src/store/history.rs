//! Meetings that took place, with their participants.

use std::collections::HashMap;

use rusqlite::{Connection, Result, ToSql};

use super::children::{Cell, Children};
use super::upsert::{set_digest, touch, upsert};
use super::{Known, Mirrored};
use crate::model::{Participant, PastMeeting, Stream, Timestamp};
use crate::support::sqlite::{execute, row};

const TABLE: &str = "meeting_history";
const PARTICIPANTS: Children<11> = Children {
    table: "participants",
    columns: [
        "meeting_id",
        "name",
        "email",
        "joined_at",
        "left_at",
        "duration_seconds",
        "counted_seconds",
        "device",
        "is_moderator",
        "in_waiting_room",
        "raw",
    ],
};

impl Mirrored for PastMeeting {
    const STREAM: Stream = Stream::History;

    fn save(
        &self,
        db: &Connection,
        user: i64,
        digest: Option<&str>,
        now: Timestamp,
    ) -> Result<bool> {
        // A provider that no longer has a meeting's participants takes none of ours away.
        let keep_participants = self.participants.is_empty();
        let counted = counted_seconds(&self.participants);
        let total = counted.iter().flatten().copied().reduce(i64::saturating_add);
        let values = [
            ("meeting_number", &self.meeting_number as &dyn ToSql),
            ("title", &self.title),
            ("started_at", &self.started_at),
            ("ended_at", &self.ended_at),
            ("duration_seconds", &self.duration_seconds),
            ("participant_count", &self.participant_count),
            ("kind", &self.kind),
            ("unfinished", &self.unfinished),
            ("raw", &self.raw),
            ("participant_seconds", &total),
        ];
        let values = &values[..values.len() - usize::from(keep_participants)];
        let saved =
            upsert(db, TABLE, [("user_id", &user), ("source_id", &self.source_id)], values, now)?;
        set_digest(db, TABLE, saved.id, digest)?;
        let connections = self.participants.iter().zip(&counted).map(|(p, counted)| {
            [
                Cell::Integer(saved.id),
                Cell::text(p.name.as_deref()),
                Cell::text(p.email.as_deref()),
                Cell::time(p.joined_at),
                Cell::time(p.left_at),
                Cell::integer(p.duration_seconds),
                Cell::integer(*counted),
                Cell::text(p.device.as_deref()),
                Cell::integer(p.is_moderator),
                Cell::Integer(p.in_waiting_room.into()),
                Cell::text(Some(&p.raw)),
            ]
        });
        let changed =
            !keep_participants && PARTICIPANTS.replace(db, saved, connections.collect(), now)?;
        touch(db, TABLE, saved, changed, now)
    }

    fn known(db: &Connection, user: i64, source_id: &str) -> Result<Option<Known>> {
        let sql = "SELECT listing_digest, kind, unfinished FROM meeting_history WHERE user_id = ? AND source_id = ?";
        row(db, sql, (user, source_id), |row| {
            Ok(Known { digest: row.get(0)?, kind: row.get(1)?, unfinished: row.get(2)? })
        })
    }

    /// Ties recordings to the meetings that have now arrived.
    fn batch_saved(db: &Connection, user: i64, now: Timestamp) -> Result<()> {
        let sql = "UPDATE OR FAIL recordings AS r SET meeting_id = h.id, updated_at = ?2
                   FROM meeting_history h
                   WHERE r.user_id = ?1 AND r.meeting_id IS NULL AND h.user_id = ?1
                   AND h.source_id = r.meeting_source_id";
        execute(db, sql, (user, now)).map(drop)
    }

    /// History is never deleted.
    fn forgotten(_: &Connection, _: i64, _: &str, _: i64, _: Timestamp) -> Result<bool> {
        Ok(false)
    }
}

/// For each connection, the seconds that the same person's earlier ones do not cover.
/// "The same person" must agree with the grouping in the `attendance` view.
fn counted_seconds(connections: &[Participant]) -> Vec<Option<i64>> {
    let mut counted: Vec<_> =
        connections.iter().map(|connection| connection.duration_seconds).collect();
    let mut by_join: Vec<_> = connections.iter().zip(&mut counted).collect();
    by_join.sort_by_key(|(connection, _)| (connection.joined_at, connection.left_at));
    let mut covered_until = HashMap::new();
    for (connection, seconds) in by_join {
        if connection.in_waiting_room {
            *seconds = Some(0);
            continue;
        }
        let person = match (&connection.email, &connection.name) {
            (Some(email), _) => Ok(email.to_ascii_lowercase()),
            (None, Some(name)) => Err(name),
            (None, None) => continue,
        };
        if let Some((joined, left)) = connection.joined_at.zip(connection.left_at) {
            let covered = covered_until.entry(person).or_insert(joined);
            *seconds = Some((left - joined.max(*covered)).max(0));
            *covered = left.max(*covered);
        }
    }
    counted
}
