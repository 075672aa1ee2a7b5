//! Scheduled meetings, with their invitees and occurrences.

use rusqlite::{Connection, Result, ToSql};

use super::children::{Cell, Children};
use super::upsert::{Saved, set_digest, touch, upsert};
use super::{Known, Mirrored};
use crate::model::{ScheduledMeeting, Span, Stream, Timestamp};
use crate::support::sqlite::{execute, row, rows};

const TABLE: &str = "scheduled_meetings";
const INVITEES: Children<2> =
    Children { table: "invitees", columns: ["scheduled_meeting_id", "email"] };
const OCCURRENCES: Children<4> = Children {
    table: "occurrences",
    columns: ["scheduled_meeting_id", "user_id", "starts_at", "ends_at"],
};

impl Mirrored for ScheduledMeeting {
    const STREAM: Stream = Stream::Scheduled;

    fn save(
        &self,
        db: &Connection,
        user: i64,
        digest: Option<&str>,
        now: Timestamp,
    ) -> Result<bool> {
        let sql = "SELECT rrule IS NOT NULL, deleted_at FROM scheduled_meetings
                   WHERE user_id = ? AND source_id = ?";
        let before: Option<(bool, Option<Timestamp>)> =
            row(db, sql, (user, &self.source_id), |row| row.try_into())?;
        let (was_series, deleted_at) = before.unwrap_or_default();
        let deleted_at = self.cancelled.then(|| deleted_at.unwrap_or(now));
        let values = [
            ("meeting_number", &self.meeting_number as &dyn ToSql),
            ("title", &self.title),
            ("starts_at", &self.starts_at),
            ("ends_at", &self.ends_at),
            ("timezone", &self.timezone),
            ("rrule", &self.rrule),
            ("parent_source_id", &self.parent_source_id),
            ("deleted_at", &deleted_at),
            ("retired_at", &None::<Timestamp>),
            ("kind", &self.kind),
            ("raw", &self.raw),
        ];
        let saved =
            upsert(db, TABLE, [("user_id", &user), ("source_id", &self.source_id)], &values, now)?;
        set_digest(db, TABLE, saved.id, digest)?;
        let invitees = self
            .invitees
            .iter()
            .map(|email| [Cell::Integer(saved.id), Cell::text(Some(email))])
            .collect();
        let invitees_changed = INVITEES.replace(db, saved, invitees, now)?;

        let mut spans = self.planned_spans(db, user)?;
        if self.cancelled {
            spans.retain(|span| span.starts_at <= now && self.rrule.is_none());
        }
        if !saved.created && (was_series || self.rrule.is_some()) {
            let passed = passed_spans(db, saved, now)?;
            spans.retain(|span| span.starts_at > now);
            spans.extend(passed);
        }
        let spans = spans
            .iter()
            .map(|span| {
                [
                    Cell::Integer(saved.id),
                    Cell::Integer(user),
                    Cell::Time(span.starts_at),
                    Cell::time(span.ends_at),
                ]
            })
            .collect();
        let occurrences_changed = OCCURRENCES.replace(db, saved, spans, now)?;
        Ok(touch(db, TABLE, saved, invitees_changed, now)? || occurrences_changed)
    }

    fn known(db: &Connection, user: i64, source_id: &str) -> Result<Option<Known>> {
        let sql = "SELECT listing_digest, kind FROM scheduled_meetings WHERE user_id = ? AND source_id = ?
                   AND deleted_at IS NULL";
        row(db, sql, (user, source_id), |row| {
            Ok(Known { digest: row.get(0)?, kind: row.get(1)?, unfinished: false })
        })
    }

    /// A provider also forgets a meeting that has run its course, so only one that still had
    /// something ahead of it was cancelled.
    fn forgotten(
        db: &Connection,
        user: i64,
        source_id: &str,
        _kept_for: i64,
        now: Timestamp,
    ) -> Result<bool> {
        Ok(retire_if_over(db, user, source_id, now)? || cancel(db, user, source_id, now)?)
    }

    fn unlisted(db: &Connection, user: i64, source_id: &str, now: Timestamp) -> Result<bool> {
        retire_if_over(db, user, source_id, now)
    }
}

impl ScheduledMeeting {
    /// The occurrences less those that other meetings replace. A replacement does not say
    /// which occurrence it stands for, so it takes the nearest.
    fn planned_spans(&self, db: &Connection, user: i64) -> Result<Vec<Span>> {
        let mut spans = self.occurrences.clone();
        if self.rrule.is_none() {
            return Ok(spans);
        }
        let sql = "SELECT starts_at FROM scheduled_meetings
                   WHERE user_id = ? AND parent_source_id = ? AND starts_at IS NOT NULL ORDER BY id";
        for moved_to in rows(db, sql, (user, &self.source_id), |row| row.get::<_, Timestamp>(0))? {
            let nearest =
                self.occurrences.iter().min_by_key(|span| (span.starts_at - moved_to).abs());
            spans.retain(|span| Some(span) != nearest);
        }
        Ok(spans)
    }
}

fn passed_spans(db: &Connection, meeting: Saved, now: Timestamp) -> Result<Vec<Span>> {
    let sql = "SELECT starts_at, ends_at FROM occurrences WHERE scheduled_meeting_id = ?
               AND starts_at <= ?";
    rows(db, sql, (meeting.id, now), |row| {
        Ok(Span { starts_at: row.get(0)?, ends_at: row.get(1)? })
    })
}

/// Marks a meeting cancelled, and drops the occurrences that it has not reached.
pub fn cancel(db: &Connection, user: i64, source_id: &str, now: Timestamp) -> Result<bool> {
    let sql = "UPDATE scheduled_meetings SET deleted_at = ?1, updated_at = ?1
               WHERE user_id = ?2 AND source_id = ?3 AND deleted_at IS NULL RETURNING id";
    let ids = rows(db, sql, (now, user, source_id), |row| row.get::<_, i64>(0))?;
    for id in &ids {
        execute(
            db,
            "DELETE FROM occurrences WHERE scheduled_meeting_id = ? AND starts_at > ?",
            (id, now),
        )?;
    }
    Ok(!ids.is_empty())
}

/// Stops watching an unlisted meeting if its last occurrence has begun. Says whether it has.
fn retire_if_over(db: &Connection, user: i64, source_id: &str, now: Timestamp) -> Result<bool> {
    let sql = "UPDATE scheduled_meetings AS s SET retired_at = ?1, updated_at = ?1
               WHERE user_id = ?2 AND source_id = ?3 AND deleted_at IS NULL
                 AND (SELECT max(starts_at) FROM occurrences
                 WHERE scheduled_meeting_id = s.id) <= ?1";
    Ok(execute(db, sql, (now, user, source_id))? > 0)
}
