//! Meetings that took place, with their participants.

use std::collections::BTreeSet;

use rusqlite::{Connection, Result, ToSql};

use super::children::{Cell, Children};
use super::matches::{self, Arrivals, Number};
use super::mirrored::{Known, Mirrored};
use super::rules::Rules;
use super::upsert::{Saved, insert, set_digest, touch, update};
use super::{hosts, removal};
use crate::model::matching::Reach;
use crate::model::merging::{self, Merged, Stored, Values};
use crate::model::people::{self, Presence};
use crate::model::{Kind, Participant, PastMeeting, Stream, Timestamp};
use crate::support::sqlite::{execute, row};

const TABLE: &str = "meeting_history";
const PARTICIPANTS: Children<12> = Children {
    table: "participants",
    columns: [
        "meeting_id",
        "name",
        "email",
        "person",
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
        let changed = Self::save_all(&[(self, digest.map(Into::into))], db, user, now)?;
        Ok(changed == [true])
    }

    fn save_all(
        meetings: &[(&Self, Option<String>)],
        db: &Connection,
        user: i64,
        now: Timestamp,
    ) -> Result<Vec<bool>> {
        let (rules, mut arrivals) = (Rules::read(db)?, Arrivals::default());
        let mut changed = Vec::with_capacity(meetings.len());
        for (meeting, digest) in meetings {
            let masked = rules.withheld.as_ref().map(|list| list.past_meeting((*meeting).clone()));
            let meeting = masked.as_ref().unwrap_or(meeting);
            let is_kept = meeting.started_at.is_none_or(|start| !rules.is_too_old(start));
            changed
                .push(is_kept && meeting.write(db, user, digest.as_deref(), &mut arrivals, now)?);
        }
        arrivals.match_up(db, now)?;
        tie_own_recordings(db, user, now)?;
        Ok(changed)
    }

    fn known(db: &Connection, user: i64, source_id: &str) -> Result<Option<Known>> {
        Ok(look_up(db, user, source_id)?.map(|(_, known)| known))
    }

    /// History outlives the provider's memory of it.
    fn forgotten(_: &Connection, _: i64, _: &str, _: i64, _: Timestamp) -> Result<bool> {
        Ok(false)
    }
}

impl PastMeeting {
    fn write(
        &self,
        db: &Connection,
        user: i64,
        digest: Option<&str>,
        arrivals: &mut Arrivals,
        now: Timestamp,
    ) -> Result<bool> {
        let found = hosts::find(db, TABLE, user, &self.source_id)?;
        let kept = found.first();
        for copy in found.iter().skip(1) {
            removal::past_meeting(db, copy.id, kept.map(|kept| kept.id), now)?;
        }
        let stored = kept.map(|kept| stored(db, kept.id)).transpose()?.unwrap_or_default();
        let placed_before = Placement::of(&stored.values);
        let Merged { values, takes_participants } = merging::merge(stored, self);
        let host = hosts::enrolled(db, user, values.host_id.as_deref())?;
        let owner = host.or(kept.map(|kept| kept.user)).unwrap_or(user);

        let presences = people::presences(&self.participants);
        let total = people::total_seconds(&presences);
        let mut columns = Vec::with_capacity(17);
        columns.extend([
            ("user_id", &owner as &dyn ToSql),
            ("source_id", &self.source_id),
            ("meeting_number", &values.meeting_number),
            ("title", &values.title),
            ("started_at", &values.started_at),
            ("ended_at", &values.ended_at),
            ("duration_seconds", &values.duration_seconds),
            ("participant_count", &values.participant_count),
            ("has_all_participants", &values.has_all_participants),
            ("is_copy", &false),
            ("raw", &values.raw),
        ]);
        if takes_participants {
            columns.push(("participant_seconds", &total));
        }
        // A reply that does not say is taken for a meeting.
        if self.kind != Kind::Meeting {
            columns.push(("kind", &self.kind));
        }
        let saved = match kept {
            Some(kept) => {
                set_bookkeeping(db, kept.id, &values, digest)?;
                update(db, TABLE, kept.id, &columns, now)?
            }
            None => {
                columns.extend([
                    ("unfinished", &values.unfinished as &dyn ToSql),
                    ("named_host", &values.host_id),
                    ("named_occurrence", &values.occurrence_id),
                    ("listing_digest", &digest),
                ]);
                insert(db, TABLE, &columns, now)?
            }
        };
        let participants_changed = takes_participants
            && save_participants(db, saved, &self.participants, &presences, now)?;

        let placed = Placement::of(&values);
        if saved.created {
            tie_recordings(db, saved.id, &values, now)?;
            placed.match_new(db, owner, arrivals, now)?;
        } else if placed != placed_before || kept.is_some_and(|kept| kept.is_copy) {
            placed.match_again(db, owner, saved.id, &placed_before, now)?;
        }
        touch(db, TABLE, saved, participants_changed, now)
    }
}

/// The row of a meeting that `user` is shown, whoever hosted it.
pub(super) fn look_up(db: &Connection, user: i64, source_id: &str) -> Result<Option<(i64, Known)>> {
    let found = hosts::find(db, TABLE, user, source_id)?;
    let Some(id) = found.first().filter(|row| !row.is_copy).map(|row| row.id) else {
        return Ok(None);
    };
    let sql = "SELECT listing_digest, kind, unfinished FROM meeting_history WHERE id = ?";
    row(db, sql, [id], |row| {
        Ok((id, Known { digest: row.get(0)?, kind: row.get(1)?, unfinished: row.get(2)? }))
    })
}

fn stored(db: &Connection, id: i64) -> Result<Stored> {
    let sql = "SELECT meeting_number, title, started_at, ended_at, h.duration_seconds, participant_count,
                      has_all_participants, unfinished, named_host, named_occurrence, h.raw,
                      count(p.id), count(p.joined_at || p.left_at)
               FROM meeting_history h LEFT JOIN participants p ON p.meeting_id = h.id WHERE h.id = ?";
    let stored = row(db, sql, [id], |row| {
        let values = Values {
            meeting_number: row.get(0)?,
            title: row.get(1)?,
            started_at: row.get(2)?,
            ended_at: row.get(3)?,
            duration_seconds: row.get(4)?,
            participant_count: row.get(5)?,
            has_all_participants: row.get(6)?,
            unfinished: row.get(7)?,
            host_id: row.get(8)?,
            occurrence_id: row.get(9)?,
            raw: row.get(10)?,
        };
        let count = |index| row.get::<_, u32>(index).map(|count| count as usize);
        Ok(Stored { values, connections: count(11)?, timed_connections: count(12)? })
    })?;
    Ok(stored.unwrap_or_default())
}

/// These are no change to the meeting, so they leave `updated_at` alone.
fn set_bookkeeping(db: &Connection, id: i64, values: &Values, digest: Option<&str>) -> Result<()> {
    let Values { unfinished, host_id, occurrence_id, .. } = values;
    set_digest(db, TABLE, id, digest)?;
    let sql = "UPDATE OR FAIL meeting_history SET (unfinished, named_host, named_occurrence) = (?2, ?3, ?4)
               WHERE id = ?1 AND (unfinished, named_host, named_occurrence) IS NOT (?2, ?3, ?4)";
    execute(db, sql, (id, unfinished, host_id, occurrence_id)).map(drop)
}

fn save_participants(
    db: &Connection,
    meeting: Saved,
    connections: &[Participant],
    presences: &[Presence],
    now: Timestamp,
) -> Result<bool> {
    let rows = connections.iter().zip(presences).map(|(connection, presence)| {
        [
            Cell::Integer(meeting.id),
            Cell::text(connection.name.as_deref()),
            Cell::text(connection.email.as_deref()),
            Cell::text(presence.person.as_deref()),
            Cell::time(connection.joined_at),
            Cell::time(connection.left_at),
            Cell::integer(connection.duration_seconds),
            Cell::integer(presence.counted_seconds),
            Cell::text(connection.device.as_deref()),
            Cell::integer(connection.is_moderator),
            Cell::Integer(connection.in_waiting_room.into()),
            Cell::text(Some(connection.raw.as_str()).filter(|raw| !raw.is_empty())),
        ]
    });
    PARTICIPANTS.replace(db, meeting, rows.collect(), now)
}

/// Ties the user's recordings to the meetings that have now arrived.
fn tie_own_recordings(db: &Connection, user: i64, now: Timestamp) -> Result<()> {
    let sql = "UPDATE OR FAIL recordings AS r SET meeting_id = h.id, updated_at = ?2,
                   meeting_kind = iif(h.kind = 'meeting', meeting_kind, h.kind)
               FROM meeting_history h
               WHERE r.user_id = ?1 AND r.meeting_id IS NULL AND h.user_id = ?1
               AND h.source_id = r.meeting_source_id";
    execute(db, sql, (user, now)).map(drop)
}

/// A meeting that can change hands may have its recording under any user of the provider.
fn tie_recordings(db: &Connection, meeting: i64, values: &Values, now: Timestamp) -> Result<()> {
    if values.host_id.is_none() {
        return Ok(());
    }
    // Left to choose, SQLite reads every recording that has no meeting yet, for each new meeting.
    let sql = "UPDATE OR FAIL recordings AS r INDEXED BY recordings_without_meeting
               SET meeting_id = ?1, updated_at = ?2,
                   meeting_kind = coalesce((SELECT nullif(kind, 'meeting') FROM meeting_history WHERE id = ?1), meeting_kind)
               WHERE meeting_id IS NULL
                 AND meeting_source_id = (SELECT source_id FROM meeting_history WHERE id = ?1)
                 AND (SELECT provider FROM users WHERE id = r.user_id)
                     = (SELECT provider FROM meeting_history h JOIN users u ON u.id = h.user_id WHERE h.id = ?1)";
    execute(db, sql, (meeting, now)).map(drop)
}

/// All that decides which occurrence a meeting belongs to.
#[derive(PartialEq)]
struct Placement {
    number: Option<String>,
    reach: Option<Reach>,
    occurrence_id: Option<String>,
    names_host: bool,
}

impl Placement {
    fn of(values: &Values) -> Self {
        let reach = |start: Timestamp| {
            let by_length = values.duration_seconds.map(|seconds| start + seconds);
            Reach::of_meeting(start, values.ended_at.or(by_length))
        };
        Self {
            number: values.meeting_number.clone(),
            reach: values.started_at.map(reach),
            occurrence_id: values.occurrence_id.clone(),
            names_host: values.host_id.is_some(),
        }
    }

    fn by_time(&self, user: i64) -> Option<(Number<'_>, Reach)> {
        Some((Number { user, number: self.number.as_deref()? }, self.reach?))
    }

    fn match_new(
        &self,
        db: &Connection,
        user: i64,
        arrivals: &mut Arrivals,
        now: Timestamp,
    ) -> Result<()> {
        if let Some(key) = &self.occurrence_id {
            matches::link_named(db, user, key, now)?;
        }
        if let Some((number, reach)) = self.by_time(user) {
            arrivals.add(number, reach);
        }
        Ok(())
    }

    fn match_again(
        &self,
        db: &Connection,
        user: i64,
        meeting: i64,
        before: &Self,
        now: Timestamp,
    ) -> Result<()> {
        if self.by_time(user).is_none() {
            matches::set_occurrences(db, meeting, BTreeSet::new(), now)?;
        }
        if let Some(key) = &self.occurrence_id {
            matches::link_named(db, user, key, now)?;
        }
        for (number, reach) in [before, self].into_iter().filter_map(|placed| placed.by_time(user))
        {
            matches::rematch(db, number, reach, now)?;
        }
        Ok(())
    }
}
