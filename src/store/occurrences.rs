//! The occurrences of one scheduled meeting: carries out what [`rescheduling`] decides.

use rusqlite::{Connection, Result};

use super::children::Cell;
use super::matches::{self, Number};
use super::upsert::insert_all;
use crate::model::matching::{EARLY, Reach};
use crate::model::rescheduling::{self, Listed, Reply, Step, Stored};
use crate::model::{Span, Timestamp};
use crate::support::sqlite::{execute, rows};

const COLUMNS: [&str; 7] = [
    "scheduled_meeting_id",
    "user_id",
    "starts_at",
    "ends_at",
    "provider_key",
    "seen_begun",
    "in_doubt",
];

/// One change to a meeting's occurrences. [`Self::finish`] brings the matches up to date with it.
pub struct Edit<'a> {
    db: &'a Connection,
    meeting: i64,
    user: i64,
    /// The number that the stored occurrences were planned under.
    number: Option<&'a str>,
    now: Timestamp,
    changed: bool,
    /// Around the plans that came, went or moved, and for which a meeting could have been held.
    touched: Option<Reach>,
    new_keys: Vec<String>,
}

impl<'a> Edit<'a> {
    pub fn new(
        db: &'a Connection,
        meeting: i64,
        user: i64,
        number: Option<&'a str>,
        now: Timestamp,
    ) -> Self {
        Self { db, meeting, user, number, now, changed: false, touched: None, new_keys: Vec::new() }
    }

    pub fn follow(&mut self, reply: &Reply) -> Result<()> {
        let (stored, cancelled): (Vec<_>, Vec<_>) = self.stored()?.into_iter().unzip();
        let mut added = Vec::new();
        for step in rescheduling::reconcile(&stored, reply) {
            match step {
                Step::Add(new) => added.push((new, false)),
                Step::AddInDoubt(new) => added.push((new, true)),
                Step::Confirm(index, key) => self.confirm(&stored[index], key, cancelled[index])?,
                Step::Move(index, new) => {
                    self.remember(&stored[index], Some(stored[index].id))?;
                    self.set_plan(&stored[index], new)?;
                }
                Step::Postpone(index, new) => {
                    self.remember(&stored[index], None)?;
                    self.set_plan(&stored[index], new)?;
                }
                Step::Cancel(index) => self.cancel(&stored[index])?,
                Step::Withdraw(index) => self.withdraw(&stored[index])?,
            }
        }
        self.add(&added)
    }

    /// The meeting has a new number. What has begun may have been held under either.
    pub fn renumber(&mut self) -> Result<()> {
        self.stored()?.iter().try_for_each(|(old, _)| self.remember(old, Some(old.id)))
    }

    /// Takes away what lies ahead, and cancels those that have begun and that `is_off` picks.
    pub fn call_off(&mut self, is_off: impl Fn(&Stored) -> bool) -> Result<()> {
        for (old, _) in self.stored()? {
            if old.span.starts_at > self.now && !old.is_held {
                self.withdraw(&old)?;
            } else if is_off(&old) {
                self.cancel(&old)?;
            }
        }
        Ok(())
    }

    /// `number` is the meeting's number from now on. Says whether an occurrence changed.
    pub fn finish(self, number: Option<&str>) -> Result<bool> {
        for key in &self.new_keys {
            matches::link_named(self.db, self.user, key, self.now)?;
        }
        let former = self.number.filter(|former| Some(*former) != number);
        if let Some(reach) = self.touched {
            for number in former.into_iter().chain(number) {
                matches::rematch(self.db, Number { user: self.user, number }, reach, self.now)?;
            }
        }
        Ok(self.changed)
    }

    /// With each, whether it is cancelled.
    fn stored(&self) -> Result<Vec<(Stored, bool)>> {
        let sql = "SELECT id, provider_key, starts_at, ends_at, seen_begun, is_cancelled,
                          EXISTS (SELECT 1 FROM occurrence_meetings WHERE occurrence_id = o.id)
                   FROM occurrences o WHERE scheduled_meeting_id = ?";
        rows(self.db, sql, [self.meeting], |row| {
            let is_cancelled: bool = row.get(5)?;
            let stored = Stored {
                id: row.get(0)?,
                key: row.get(1)?,
                span: Span { starts_at: row.get(2)?, ends_at: row.get(3)? },
                // Either way, its fate is settled.
                seen_begun: row.get::<_, bool>(4)? || is_cancelled,
                is_held: row.get(6)?,
            };
            Ok((stored, is_cancelled))
        })
    }

    /// Notes a plan for matching, and says so, if a meeting could have been held for it by now.
    fn touch(&mut self, span: Span) -> bool {
        let could_be_held = span.starts_at <= self.now + EARLY;
        if could_be_held {
            let reach = Reach::of_plan(span);
            self.touched = Some(self.touched.map_or(reach, |touched| touched.union(reach)));
        }
        could_be_held
    }

    fn add(&mut self, added: &[(Listed, bool)]) -> Result<()> {
        let mut rows = Vec::with_capacity(added.len());
        for (new, in_doubt) in added {
            rows.push([
                Cell::Integer(self.meeting),
                Cell::Integer(self.user),
                Cell::Time(new.span.starts_at),
                Cell::time(new.span.ends_at),
                Cell::text(new.key),
                Cell::Integer((new.span.starts_at <= self.now).into()),
                Cell::Integer((*in_doubt).into()),
            ]);
            self.touch(new.span);
            self.new_keys.extend(new.key.map(Into::into));
            self.changed = true;
        }
        insert_all(self.db, "occurrences", COLUMNS, &rows, self.now)
    }

    fn confirm(&mut self, old: &Stored, key: Option<&str>, was_cancelled: bool) -> Result<()> {
        let new_key = key.filter(|key| Some(*key) != old.key.as_deref());
        let has_begun = old.span.starts_at <= self.now;
        if new_key.is_some() || was_cancelled || (has_begun && !old.seen_begun) {
            let sql = "UPDATE occurrences SET provider_key = coalesce(?, provider_key), seen_begun = ? WHERE id = ?";
            execute(self.db, sql, (new_key, has_begun, old.id))?;
            self.new_keys.extend(new_key.map(Into::into));
        }
        if was_cancelled {
            let sql = "UPDATE occurrences SET is_cancelled = 0, updated_at = ? WHERE id = ?";
            self.changed |= execute(self.db, sql, (self.now, old.id))? > 0;
        }
        Ok(())
    }

    fn set_plan(&mut self, old: &Stored, new: Listed) -> Result<()> {
        let sql = "UPDATE occurrences SET starts_at = ?2, ends_at = ?3, provider_key = ?4,
                          seen_begun = ?2 <= ?5, is_cancelled = 0, in_doubt = 0, updated_at = ?5
                   WHERE id = ?1";
        execute(self.db, sql, (old.id, new.span.starts_at, new.span.ends_at, new.key, self.now))?;
        self.touch(new.span);
        self.new_keys.extend(new.key.map(Into::into));
        self.changed = true;
        Ok(())
    }

    fn cancel(&mut self, old: &Stored) -> Result<()> {
        let sql = "UPDATE occurrences SET is_cancelled = 1, updated_at = ? WHERE id = ? AND NOT is_cancelled";
        self.changed |= execute(self.db, sql, (self.now, old.id))? > 0;
        Ok(())
    }

    fn withdraw(&mut self, old: &Stored) -> Result<()> {
        self.remember(old, None)?;
        let sql = "UPDATE former_plans SET occurrence_id = NULL WHERE scheduled_meeting_id = ? AND occurrence_id = ?";
        execute(self.db, sql, (self.meeting, old.id))?;
        execute(self.db, "DELETE FROM occurrences WHERE id = ?", [old.id])?;
        self.changed = true;
        Ok(())
    }

    /// Keeps a plan that is about to change, for a meeting that was held for it.
    fn remember(&mut self, old: &Stored, occurrence: Option<i64>) -> Result<()> {
        if self.touch(old.span) {
            let sql = "INSERT INTO former_plans (scheduled_meeting_id, occurrence_id, provider_key,
                                                 meeting_number, starts_at, ends_at)
                       VALUES (?, ?, ?, ?, ?, ?)";
            let Span { starts_at, ends_at } = old.span;
            execute(
                self.db,
                sql,
                (self.meeting, occurrence, &old.key, self.number, starts_at, ends_at),
            )?;
        }
        Ok(())
    }
}
