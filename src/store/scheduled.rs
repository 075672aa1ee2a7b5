//! Scheduled meetings, with their invitees and occurrences.

use rusqlite::{Connection, Result, ToSql};

use super::children::{Cell, Children};
use super::handover;
use super::mirrored::{Known, Mirrored};
use super::occurrences::Edit;
use super::rules::Rules;
use super::upsert::{Saved, set_digest, touch, upsert};
use crate::model::rescheduling::{Listed, Reply};
use crate::model::{DAY, ScheduledMeeting, Stream, Timestamp};
use crate::support::sqlite::{execute, row, rows};

const TABLE: &str = "scheduled_meetings";
const INVITEES: Children<2> =
    Children { table: "invitees", columns: ["scheduled_meeting_id", "email"] };

/// The row of a meeting before it is written.
struct Before {
    id: i64,
    number: Option<String>,
    is_series: bool,
    is_copy: bool,
    deleted_at: Option<Timestamp>,
    retired_at: Option<Timestamp>,
    occurrences_from: Option<Timestamp>,
    last_look: Timestamp,
    /// The last reply named someone other than the row's user.
    has_other_host: bool,
}

impl Before {
    fn read(db: &Connection, user: i64, source_id: &str) -> Result<Option<Self>> {
        let sql = "SELECT id, meeting_number, rrule IS NOT NULL, is_copy, deleted_at, occurrences_from,
                          coalesce(deleted_at, retired_at,
                                   (SELECT covered_until FROM sync_state
                                    WHERE user_id = ?1 AND stream = 'scheduled_meetings'), updated_at),
                          coalesce(named_host != (SELECT source_id FROM users WHERE id = ?1), 0),
                          retired_at
                   FROM scheduled_meetings WHERE user_id = ?1 AND source_id = ?2";
        row(db, sql, (user, source_id), |row| {
            Ok(Self {
                id: row.get(0)?,
                number: row.get(1)?,
                is_series: row.get(2)?,
                is_copy: row.get(3)?,
                deleted_at: row.get(4)?,
                occurrences_from: row.get(5)?,
                last_look: row.get(6)?,
                has_other_host: row.get(7)?,
                retired_at: row.get(8)?,
            })
        })
    }

    fn undeleted(db: &Connection, user: i64, source_id: &str) -> Result<Option<Self>> {
        Ok(Self::read(db, user, source_id)?.filter(|before| before.deleted_at.is_none()))
    }
}

impl Mirrored for ScheduledMeeting {
    const STREAM: Stream = Stream::Scheduled;

    fn save(
        &self,
        db: &Connection,
        user: i64,
        digest: Option<&str>,
        now: Timestamp,
    ) -> Result<bool> {
        let rules = Rules::read(db)?;
        match &rules.withheld {
            Some(withheld) => {
                withheld.scheduled_meeting(self.clone()).write(db, user, digest, &rules, now)
            }
            None => self.write(db, user, digest, &rules, now),
        }
    }

    fn known(db: &Connection, user: i64, source_id: &str) -> Result<Option<Known>> {
        let sql = "SELECT listing_digest, kind FROM scheduled_meetings WHERE user_id = ? AND source_id = ?
                   AND deleted_at IS NULL";
        row(db, sql, (user, source_id), |row| {
            Ok(Known { digest: row.get(0)?, kind: row.get(1)?, unfinished: false })
        })
    }

    /// A provider also forgets a meeting that has run its course, so only one that it should
    /// still have was deleted.
    fn forgotten(
        db: &Connection,
        user: i64,
        source_id: &str,
        kept_for: i64,
        now: Timestamp,
    ) -> Result<bool> {
        let Some(before) = Before::undeleted(db, user, source_id)? else {
            return Ok(false);
        };
        let sql = "SELECT starts_at, coalesce(ends_at, starts_at) FROM occurrences
                   WHERE scheduled_meeting_id = ? ORDER BY starts_at DESC LIMIT 1";
        let last: Option<(Timestamp, Timestamp)> = row(db, sql, [before.id], |row| row.try_into())?;
        let expiry =
            |(start, end): (Timestamp, Timestamp)| end.min(start + DAY).max(start + kept_for);
        if last.map(expiry).is_some_and(|expiry| expiry <= now) {
            // Whether it expired or was called off beforehand, nobody can say.
            let sql = "UPDATE occurrences SET in_doubt = 1, updated_at = ?
                       WHERE scheduled_meeting_id = ? AND NOT seen_begun AND NOT in_doubt";
            execute(db, sql, (now, before.id))?;
            return retire(db, before.id, now);
        }
        mark_deleted(db, before.id, now)?;
        let mut edit = Edit::new(db, before.id, user, before.number.as_deref(), now);
        edit.call_off(|occurrence| !occurrence.seen_begun)?;
        edit.finish(before.number.as_deref())?;
        Ok(true)
    }

    /// It goes on under another host, so what lies ahead is no longer this user's.
    fn disowned(db: &Connection, user: i64, source_id: &str, now: Timestamp) -> Result<bool> {
        let Some(before) = Before::undeleted(db, user, source_id)? else {
            return Ok(false);
        };
        handover::doubt_unread(db, before.id, now)?;
        let mut edit = Edit::new(db, before.id, user, before.number.as_deref(), now);
        edit.call_off(|_| false)?;
        edit.finish(before.number.as_deref())?;
        retire(db, before.id, now)
    }

    fn unlisted(db: &Connection, user: i64, source_id: &str, now: Timestamp) -> Result<bool> {
        let Some(before) = Before::undeleted(db, user, source_id)? else {
            return Ok(false);
        };
        if before.has_other_host {
            return Self::disowned(db, user, source_id, now);
        }
        let sql = "SELECT coalesce(max(starts_at) <= ?, 0) FROM occurrences WHERE scheduled_meeting_id = ?";
        let is_over = row(db, sql, (now, before.id), |row| row.get(0))?.unwrap_or(false);
        Ok(is_over && retire(db, before.id, now)?)
    }
}

impl ScheduledMeeting {
    fn write(
        &self,
        db: &Connection,
        user: i64,
        digest: Option<&str>,
        rules: &Rules,
        now: Timestamp,
    ) -> Result<bool> {
        let user = handover::settle(db, user, &self.source_id, self.host_id.as_deref(), now)?;
        let before = Before::read(db, user, &self.source_id)?;
        if before.is_none() && (self.cancelled || self.expired) && self.is_too_old(rules) {
            return Ok(false);
        }
        let was_deleted_at = before.as_ref().and_then(|before| before.deleted_at);
        let deleted_at = self.cancelled.then(|| was_deleted_at.unwrap_or(now));
        let was_retired_at = before.as_ref().and_then(|before| before.retired_at);
        let retired_at = self.expired.then(|| was_retired_at.unwrap_or(now));
        let mut values = vec![
            ("meeting_number", &self.meeting_number as &dyn ToSql),
            ("title", &self.title),
            ("parent_source_id", &self.parent_source_id),
            ("deleted_at", &deleted_at),
            ("retired_at", &retired_at),
            ("kind", &self.kind),
            ("is_copy", &false),
        ];
        if self.host_id.is_some() {
            values.push(("named_host", &self.host_id));
        }
        if before.is_none() || !self.lacks_its_times() {
            values.extend([
                ("starts_at", &self.starts_at as &dyn ToSql),
                ("ends_at", &self.ends_at),
                ("timezone", &self.timezone),
                ("rrule", &self.rrule),
                ("raw", &self.raw),
            ]);
        }
        let saved =
            upsert(db, TABLE, [("user_id", &user), ("source_id", &self.source_id)], &values, now)?;
        set_digest(db, TABLE, saved.id, digest)?;
        let invitees_changed = self.save_invitees(db, saved, rules, now)?;
        let occurrences_changed =
            self.save_occurrences(db, saved.id, user, before.as_ref(), rules, now)?;
        Ok(touch(db, TABLE, saved, invitees_changed, now)? || occurrences_changed)
    }

    /// Every sitting of it is older than what is kept.
    fn is_too_old(&self, rules: &Rules) -> bool {
        let starts = self.occurrences.iter().map(|span| span.starts_at);
        starts.max().is_some_and(|last| rules.is_too_old(last))
    }

    fn save_invitees(
        &self,
        db: &Connection,
        saved: Saved,
        rules: &Rules,
        now: Timestamp,
    ) -> Result<bool> {
        let invitees = if self.is_too_old(rules) { &[][..] } else { &self.invitees };
        let rows = invitees.iter().map(|email| [Cell::Integer(saved.id), Cell::text(Some(email))]);
        let changed = INVITEES.replace(db, saved, rows.collect(), now)?;
        if changed && !saved.created {
            // Those who come back with a longer retention were not added late.
            let sql = "UPDATE invitees SET first_seen_at = s.first_seen_at FROM scheduled_meetings s
                       WHERE s.id = ?1 AND scheduled_meeting_id = ?1 AND s.occurrences_from IS NOT NULL
                         AND NOT EXISTS (SELECT 1 FROM occurrences WHERE scheduled_meeting_id = ?1)";
            execute(db, sql, [saved.id])?;
        }
        Ok(changed)
    }

    fn lacks_its_times(&self) -> bool {
        self.occurrences_from == Some(Timestamp::END)
    }

    fn save_occurrences(
        &self,
        db: &Connection,
        id: i64,
        user: i64,
        before: Option<&Before>,
        rules: &Rules,
        now: Timestamp,
    ) -> Result<bool> {
        if self.cancelled && before.is_some_and(|before| before.deleted_at.is_some()) {
            return Ok(false);
        }
        let number = self.meeting_number.as_deref();
        let former_number = before.map_or(number, |before| before.number.as_deref());
        let mut edit = Edit::new(db, id, user, former_number, now);
        if former_number != number || before.is_some_and(|before| before.is_copy) {
            edit.renumber()?;
        }
        let is_series = self.rrule.is_some()
            || self.occurrences.len() > 1
            || before.is_some_and(|before| before.is_series);
        let unread_before = before.map_or(Some(Timestamp::END), |before| before.occurrences_from);
        let mut occurrences = self.listed(db, user)?;
        let too_old = occurrences.extract_if(.., |it| rules.is_too_old(it.span.starts_at)).count();
        if !(self.cancelled && is_series) {
            edit.follow(&Reply {
                occurrences,
                cancelled_keys: &self.cancelled_occurrence_ids,
                from: self.occurrences_from,
                is_series,
                received_at: now,
                last_look: before.map_or(now, |before| before.last_look),
                unread_before,
            })?;
        }
        if self.cancelled {
            edit.call_off(|occurrence| !is_series || !occurrence.seen_begun)?;
        }
        let read_from = self.occurrences_from.max(rules.history_from.filter(|_| too_old > 0));
        let read_from = read_from.min(unread_before);
        if read_from != before.and_then(|before| before.occurrences_from) {
            execute(
                db,
                "UPDATE scheduled_meetings SET occurrences_from = ? WHERE id = ?",
                (read_from, id),
            )?;
        }
        edit.finish(number)
    }

    /// The occurrences less those that other meetings replace. A replacement does not say
    /// which occurrence it stands for, so it takes the nearest.
    fn listed(&self, db: &Connection, user: i64) -> Result<Vec<Listed<'_>>> {
        let key = |index: usize| self.occurrence_ids.get(index).and_then(Option::as_deref);
        let all = self.occurrences.iter().enumerate();
        let mut listed: Vec<_> =
            all.map(|(index, span)| Listed { key: key(index), span: *span }).collect();
        if self.rrule.is_none() {
            return Ok(listed);
        }
        let sql = "SELECT starts_at FROM scheduled_meetings
                   WHERE user_id = ? AND parent_source_id = ? AND starts_at IS NOT NULL ORDER BY id";
        for moved_to in rows(db, sql, (user, &self.source_id), |row| row.get::<_, Timestamp>(0))? {
            let nearest =
                self.occurrences.iter().min_by_key(|span| (span.starts_at - moved_to).abs());
            listed.retain(|occurrence| Some(&occurrence.span) != nearest);
        }
        Ok(listed)
    }
}

/// Marks a meeting cancelled, and drops the occurrences that it has not reached.
pub fn cancel(db: &Connection, user: i64, source_id: &str, now: Timestamp) -> Result<bool> {
    let Some(before) = Before::undeleted(db, user, source_id)? else {
        return Ok(false);
    };
    mark_deleted(db, before.id, now)?;
    let mut edit = Edit::new(db, before.id, user, before.number.as_deref(), now);
    edit.call_off(|occurrence| !before.is_series || !occurrence.seen_begun)?;
    edit.finish(before.number.as_deref())?;
    Ok(true)
}

fn mark_deleted(db: &Connection, id: i64, now: Timestamp) -> Result<()> {
    let sql = "UPDATE scheduled_meetings SET deleted_at = ?1, updated_at = ?1 WHERE id = ?2";
    execute(db, sql, (now, id)).map(drop)
}

/// Stops watching a meeting.
fn retire(db: &Connection, id: i64, now: Timestamp) -> Result<bool> {
    let sql = "UPDATE scheduled_meetings SET retired_at = ?1, updated_at = ?1 WHERE id = ?2 AND retired_at IS NULL";
    Ok(execute(db, sql, (now, id))? > 0)
}
