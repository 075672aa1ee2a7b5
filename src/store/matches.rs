//! Keeps `occurrence_meetings` equal to what [`matching::assign`] makes of the stored plans and
//! meetings, whichever of them arrives first. A change is worked out from its neighbours alone.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use rusqlite::{Connection, Result};

use super::upsert::insert_all;
use crate::model::matching::{self, FURTHEST, Group, Held, Plan, Reach, Target};
use crate::model::{HOUR, Span, Timestamp};
use crate::support::sqlite::{execute, row, rows};

/// A meeting number at the provider that `user` belongs to.
#[derive(Clone, Copy)]
pub struct Number<'a> {
    pub user: i64,
    pub number: &'a str,
}

/// How far beyond a change its neighbours are read, so that one reading nearly always does.
const MARGIN: i64 = 12 * HOUR;

/// Where meetings that were not stored before took place, so that each number is matched once.
#[derive(Default)]
pub struct Arrivals(BTreeMap<(i64, String), Reach>);

impl Arrivals {
    pub fn add(&mut self, Number { user, number }: Number, reach: Reach) {
        let all = self.0.entry((user, number.into())).or_insert(reach);
        *all = all.union(reach);
    }

    /// Most numbers have no plan near their meetings, and cost one query.
    pub fn match_up(self, db: &Connection, now: Timestamp) -> Result<()> {
        for ((user, number), reach) in self.0 {
            let number = Number { user, number: &number };
            let plans = plans(db, number, reach.widened(MARGIN))?;
            if !plans.is_empty() {
                rematch_among(db, number, reach, plans, now)?;
            }
        }
        Ok(())
    }
}

/// Brings the matches up to date after a plan or a meeting within `reach` came, went or changed.
pub fn rematch(db: &Connection, number: Number, reach: Reach, now: Timestamp) -> Result<()> {
    rematch_among(db, number, reach, plans(db, number, reach.widened(MARGIN))?, now)
}

/// `plans` are those within the margin of `reach`.
fn rematch_among(
    db: &Connection,
    number: Number,
    reach: Reach,
    plans: Vec<Plan>,
    now: Timestamp,
) -> Result<()> {
    let read = reach.widened(MARGIN);
    let (meetings, is_matched): (Vec<_>, Vec<_>) = meetings(db, number, read)?.into_iter().unzip();
    let matched: HashSet<_> =
        meetings.iter().zip(is_matched).filter(|(_, is)| *is).map(|(held, _)| held.id).collect();
    let mut groups = matching::groups(plans, meetings);
    groups.retain(|group| group.reach.touches(reach));
    let whole = groups.iter().map(|group| group.reach).fold(reach, Reach::union);
    if read.union(whole) != read {
        // Doubling keeps a long chain of neighbours from being read once for each link.
        return rematch(db, number, whole.widened(whole.to - whole.from), now);
    }

    let mut wanted = BTreeMap::<i64, BTreeSet<i64>>::new();
    groups.retain(|group| !group.meetings.is_empty());
    for Group { plans, meetings, .. } in &groups {
        wanted.extend(meetings.iter().map(|meeting| (meeting.id, BTreeSet::new())));
        for (meeting, target) in matching::assign(plans, meetings) {
            match target {
                Target::Occurrence(id) => wanted.entry(meeting).or_default().insert(id),
                Target::Withdrawn(plan) => {
                    restore(db, plan, now)?;
                    return rematch(db, number, reach, now);
                }
            };
        }
    }
    let mut first_matches = Vec::new();
    for (meeting, occurrences) in wanted {
        if matched.contains(&meeting) {
            set_occurrences(db, meeting, occurrences, now)?;
        } else {
            first_matches.extend(occurrences.into_iter().map(|occurrence| [occurrence, meeting]));
        }
    }
    add_matches(db, &first_matches, now)
}

/// Ties the meetings that name this occurrence to it, if it is stored. They need no number or time.
pub fn link_named(db: &Connection, user: i64, key: &str, now: Timestamp) -> Result<()> {
    let sql = "SELECT h.id FROM meeting_history h CROSS JOIN users u ON u.id = h.user_id
               WHERE h.named_occurrence = ?2 AND u.provider = (SELECT provider FROM users WHERE id = ?1)";
    let meetings: Vec<i64> = rows(db, sql, (user, key), |row| row.get(0))?;
    if meetings.is_empty() {
        return Ok(());
    }
    let mut occurrence = named_occurrence(db, user, key)?;
    if occurrence.is_none() {
        let sql = "SELECT id FROM former_plans WHERE provider_key = ? AND occurrence_id IS NULL";
        let withdrawn = row(db, sql, [key], |row| row.get(0))?;
        occurrence = withdrawn.map(|plan| restore(db, plan, now)).transpose()?;
    }
    let Some(occurrence) = occurrence else {
        return Ok(());
    };
    meetings
        .into_iter()
        .try_for_each(|meeting| set_occurrences(db, meeting, [occurrence].into(), now))
}

/// Matches all of a number's plans anew: everyone's, or those of one user.
pub fn rebuild(db: &Connection, user: Option<i64>, now: Timestamp) -> Result<()> {
    let sql = "SELECT s.user_id, s.meeting_number, min(o.starts_at), max(o.starts_at)
               FROM scheduled_meetings s JOIN occurrences o ON o.scheduled_meeting_id = s.id
               WHERE s.meeting_number IS NOT NULL AND s.user_id BETWEEN ? AND ? GROUP BY 1, 2";
    let users = user.map_or([0, i64::MAX], |user| [user, user]);
    let numbers: Vec<(i64, String, Timestamp, Timestamp)> =
        rows(db, sql, users, |row| row.try_into())?;
    for (user, number, from, to) in numbers {
        rematch(db, Number { user, number: &number }, Reach { from, to }, now)?;
    }
    Ok(())
}

/// Makes these the occurrences of a meeting.
pub fn set_occurrences(
    db: &Connection,
    meeting: i64,
    mut wanted: BTreeSet<i64>,
    now: Timestamp,
) -> Result<()> {
    let sql = "SELECT id, occurrence_id FROM occurrence_meetings WHERE meeting_id = ?";
    for (id, occurrence) in rows(db, sql, [meeting], |row| <(i64, i64)>::try_from(row))? {
        if !wanted.remove(&occurrence) {
            execute(db, "DELETE FROM occurrence_meetings WHERE id = ?", [id])?;
        }
    }
    let added: Vec<_> = wanted.into_iter().map(|occurrence| [occurrence, meeting]).collect();
    add_matches(db, &added, now)
}

fn add_matches(db: &Connection, pairs: &[[i64; 2]], now: Timestamp) -> Result<()> {
    insert_all(db, "occurrence_meetings", ["occurrence_id", "meeting_id"], pairs, now)
}

/// Puts a withdrawn sitting back, since it was held after all. Returns the occurrence's id.
fn restore(db: &Connection, plan: i64, now: Timestamp) -> Result<i64> {
    let sql =
        "INSERT INTO occurrences (scheduled_meeting_id, user_id, starts_at, ends_at, provider_key,
                                        seen_begun, first_seen_at, updated_at)
               SELECT s.id, s.user_id, p.starts_at, p.ends_at, p.provider_key, 1, ?2, ?2
               FROM former_plans p JOIN scheduled_meetings s ON s.id = p.scheduled_meeting_id
               WHERE p.id = ?1";
    execute(db, sql, (plan, now))?;
    let occurrence = db.last_insert_rowid();
    execute(db, "UPDATE former_plans SET occurrence_id = ? WHERE id = ?", (occurrence, plan))?;
    Ok(occurrence)
}

/// It is the user's own, or belongs to a series that they handed over.
fn named_occurrence(db: &Connection, user: i64, key: &str) -> Result<Option<i64>> {
    let sql = "SELECT id FROM occurrences WHERE provider_key = ?2 AND user_id IN (
                   SELECT ?1
                   UNION SELECT s.user_id FROM users u
                   JOIN scheduled_meetings s ON s.former_host = u.source_id WHERE u.id = ?1)";
    row(db, sql, (user, key), |row| row.get(0))
}

fn plans(db: &Connection, Number { user, number }: Number, reach: Reach) -> Result<Vec<Plan>> {
    let sql = "SELECT o.id, NULL, o.starts_at, o.ends_at, u.room_number IS ?2, s.source_id
               FROM scheduled_meetings s
               CROSS JOIN users u ON u.id = s.user_id
               CROSS JOIN occurrences o ON o.scheduled_meeting_id = s.id
               WHERE s.meeting_number = ?2 AND NOT s.is_copy AND o.starts_at BETWEEN ?3 AND ?4
                 AND (u.id = ?1 OR s.named_host IS NOT NULL
                                   AND u.provider = (SELECT provider FROM users WHERE id = ?1))
               UNION ALL
               SELECT p.occurrence_id, p.id, p.starts_at, p.ends_at, u.room_number IS ?2, s.source_id
               FROM former_plans p
               CROSS JOIN scheduled_meetings s ON s.id = p.scheduled_meeting_id
               CROSS JOIN users u ON u.id = s.user_id
               WHERE p.meeting_number = ?2 AND NOT s.is_copy AND p.starts_at BETWEEN ?3 AND ?4
                 AND (u.id = ?1 OR s.named_host IS NOT NULL
                                   AND u.provider = (SELECT provider FROM users WHERE id = ?1))";
    let params = (user, number, reach.from - FURTHEST, reach.to + matching::EARLY);
    let mut plans = rows(db, sql, params, |row| {
        Ok(Plan {
            target: match row.get(0)? {
                Some(occurrence) => Target::Occurrence(occurrence),
                None => Target::Withdrawn(row.get(1)?),
            },
            span: Span { starts_at: row.get(2)?, ends_at: row.get(3)? },
            in_room: row.get(4)?,
            source_id: row.get(5)?,
        })
    })?;
    plans.retain(|plan| Reach::of_plan(plan.span).touches(reach));
    Ok(plans)
}

/// With each, whether it has a match already.
fn meetings(
    db: &Connection,
    Number { user, number }: Number,
    reach: Reach,
) -> Result<Vec<(Held, bool)>> {
    let sql = "SELECT id, started_at, ended_at, duration_seconds, named_occurrence,
                      EXISTS (SELECT 1 FROM occurrence_meetings WHERE meeting_id = h.id)
               FROM meeting_history h
               WHERE user_id = ?1 AND started_at BETWEEN ?3 AND ?4 AND +meeting_number = ?2
                 AND named_host IS NULL AND NOT is_copy
               UNION ALL
               SELECT h.id, started_at, ended_at, duration_seconds, named_occurrence,
                      EXISTS (SELECT 1 FROM occurrence_meetings WHERE meeting_id = h.id)
               FROM meeting_history h CROSS JOIN users u ON u.id = h.user_id
               WHERE meeting_number = ?2 AND started_at BETWEEN ?3 AND ?4
                 AND named_host IS NOT NULL AND NOT is_copy
                 AND u.provider = (SELECT provider FROM users WHERE id = ?1)";
    let params = (user, number, reach.from - FURTHEST, reach.to + matching::EARLY);
    let mut meetings = rows(db, sql, params, |row| {
        let (started_at, key): (Timestamp, Option<String>) = (row.get(1)?, row.get(4)?);
        let by_length = row.get::<_, Option<i64>>(3)?.map(|seconds| started_at + seconds);
        let held = Held {
            id: row.get(0)?,
            started_at,
            ended_at: row.get::<_, Option<Timestamp>>(2)?.or(by_length),
            named: key.map(|key| named_occurrence(db, user, &key)).transpose()?.flatten(),
        };
        Ok((held, row.get(5)?))
    })?;
    meetings.retain(|(meeting, _)| meeting.reach().touches(reach));
    Ok(meetings)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Kind, MINUTE, PastMeeting, ScheduledMeeting};
    use crate::store::{FORMAT, Mirrored, users};

    enum Arrival {
        Planned(ScheduledMeeting),
        Held(PastMeeting),
    }

    fn one_off(id: usize, span: Span) -> ScheduledMeeting {
        ScheduledMeeting {
            source_id: format!("plan {id}"),
            meeting_number: Some("1".into()),
            title: None,
            starts_at: Some(span.starts_at),
            ends_at: span.ends_at,
            timezone: None,
            rrule: None,
            parent_source_id: None,
            invitees: Vec::new(),
            occurrences: vec![span],
            occurrence_ids: Vec::new(),
            cancelled_occurrence_ids: Vec::new(),
            occurrences_from: None,
            cancelled: false,
            expired: false,
            kind: Kind::Meeting,
            host_id: None,
            passcode: None,
            raw: String::new(),
        }
    }

    fn arrivals(rng: &mut fastrand::Rng, now: Timestamp) -> Vec<Arrival> {
        // Stretched, a chain of neighbours is longer than the margin.
        let stretch = rng.choice([1, 1, 12]).unwrap();
        let at = |minutes: i64| now + (minutes * stretch - 50_000) * MINUTE;
        let mut arrivals = Vec::new();
        for id in 0..rng.usize(1..7) {
            let (from, length) = (rng.i64(0..40) * 15, rng.i64(1..6) * 15);
            let span = Span { starts_at: at(from), ends_at: Some(at(from + length)) };
            arrivals.push(Arrival::Planned(one_off(id, span)));
        }
        let mut free_from = -60;
        for id in 0..rng.usize(1..14) {
            let from = free_from + rng.choice([1, 2, 8, 30]).unwrap();
            free_from = from + rng.i64(1..80);
            arrivals.push(Arrival::Held(PastMeeting {
                meeting_number: Some("1".into()),
                started_at: Some(at(from)),
                ended_at: Some(at(free_from)),
                ..PastMeeting::unknown(&format!("held {id}"), Kind::Meeting)
            }));
        }
        arrivals
    }

    fn pairs(db: &Connection) -> Vec<(String, String)> {
        let sql = "SELECT s.source_id, h.source_id FROM occurrence_meetings m
                   JOIN occurrences o ON o.id = m.occurrence_id
                   JOIN scheduled_meetings s ON s.id = o.scheduled_meeting_id
                   JOIN meeting_history h ON h.id = m.meeting_id ORDER BY 1, 2";
        rows(db, sql, [], |row| row.try_into()).unwrap()
    }

    #[test]
    fn any_order_of_arrival_gives_the_matches_of_a_rebuild() {
        let (db, now) = (Connection::open_in_memory().unwrap(), Timestamp::now());
        FORMAT.migrations.iter().for_each(|migration| migration.apply(&db).unwrap());
        let user = users::enrol(&db, "example", "host", now).unwrap();
        for seed in 0..150 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut arrivals = arrivals(&mut rng, now);
            db.execute("UPDATE users SET room_number = ?", [rng.choice(["1", "2"])]).unwrap();
            let mut results = Vec::new();
            for _ in 0..2 {
                rng.shuffle(&mut arrivals);
                db.execute_batch("BEGIN").unwrap();
                for some in arrivals.chunks(rng.usize(1..6)) {
                    let mut held = Vec::new();
                    for arrival in some {
                        match arrival {
                            Arrival::Planned(plan) => {
                                plan.save(&db, user, None, now).unwrap();
                            }
                            Arrival::Held(meeting) => held.push((meeting, None)),
                        }
                    }
                    PastMeeting::save_all(&held, &db, user, now).unwrap();
                }
                results.push(pairs(&db));
                db.execute_batch("DELETE FROM occurrence_meetings").unwrap();
                rebuild(&db, None, now).unwrap();
                results.push(pairs(&db));
                db.execute_batch("ROLLBACK").unwrap();
            }
            assert!(
                results.iter().all(|result| *result == results[0]),
                "seed {seed}: {results:#?}"
            );
        }
    }
}
