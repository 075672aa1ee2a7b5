//! The numbers in the report.

use std::collections::{BTreeMap, HashMap};

use chrono::{Datelike, Days, Months, NaiveDate, NaiveTime, TimeDelta, Timelike};
use chrono_tz::Tz;
use rusqlite::{Connection, Result};

use super::staff::{self, Department, Licences};
use crate::model::Timestamp;
use crate::store::status::{self, StreamHealth, UserCount};
use crate::store::users;
use crate::support::sqlite::rows;

/// Rows in each ranking.
const TOP: usize = 10;

/// Whole days in a time zone, both ends included. An open end is as far as the data goes.
pub struct Period {
    pub from: Option<NaiveDate>,
    pub to: Option<NaiveDate>,
    pub zone: Tz,
}

impl Period {
    /// The first second, and the one after the last.
    fn bounds(&self) -> (Timestamp, Timestamp) {
        let start = |day: NaiveDate| {
            // Where clocks change at midnight, the day begins an hour later.
            let local = |hour| {
                (day.and_time(NaiveTime::MIN) + TimeDelta::hours(hour))
                    .and_local_timezone(self.zone)
                    .earliest()
            };
            local(0).or_else(|| local(1)).map(Timestamp::from)
        };
        let now = Timestamp::now();
        let end = self.to.and_then(|day| day.succ_opt()).and_then(start);
        (self.from.and_then(start).unwrap_or(now - i64::MAX), end.unwrap_or(now + i64::MAX))
    }
}

#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub meetings: i64,
    pub seconds: i64,
    pub participant_seconds: i64,
}

impl Usage {
    fn add(&mut self, other: Self) {
        self.meetings += other.meetings;
        self.seconds = self.seconds.saturating_add(other.seconds);
        self.participant_seconds =
            self.participant_seconds.saturating_add(other.participant_seconds);
    }
}

pub struct NoShows {
    pub title: Option<String>,
    pub host: Option<String>,
    pub missed: i64,
    pub planned: i64,
}

#[derive(Default)]
pub struct Figures {
    pub total: Usage,
    /// "day", "week", "month" or "year", and the meetings in each.
    pub over_time: (&'static str, Vec<(String, i64)>),
    /// Meetings by weekday, from Monday, and by the hour that they started in.
    pub hours: [[i64; 24]; 7],
    pub host_count: usize,
    pub top_hosts: Vec<(String, Usage)>,
    /// Occurrences that were missed, of those whose outcome is known.
    pub missed: (i64, i64),
    pub no_shows: Vec<NoShows>,
    /// Recordings and bytes.
    pub stored: (i64, i64),
    pub top_storage: Vec<(String, i64, i64)>,
    pub departments: Vec<Department>,
    pub licences: Licences,
    pub users: Vec<UserCount>,
    pub streams: Vec<StreamHealth>,
}

pub fn gather(db: &Connection, period: &Period) -> Result<Figures> {
    let bounds = period.bounds();
    let label = |id| {
        Result::<_>::Ok(
            users::get(db, id)?
                .map(|user| format!("{} ({})", user.label(), user.provider))
                .unwrap_or_default(),
        )
    };
    let mut figures = Figures {
        departments: staff::departments(db, bounds)?,
        licences: staff::licences(db)?,
        users: status::user_counts(db)?,
        streams: status::streams(db)?,
        ..Figures::default()
    };

    let (mut days, mut hosts) = (BTreeMap::<NaiveDate, i64>::new(), HashMap::<i64, Usage>::new());
    let sql = "SELECT user_id, started_at, coalesce(duration_seconds, 0),
               coalesce(participant_seconds, 0)
               FROM meeting_history WHERE NOT is_copy AND started_at >= ? AND started_at < ?";
    rows(db, sql, bounds, |row| {
        let start = row.get::<_, Timestamp>(1)?.utc().with_timezone(&period.zone);
        let usage = Usage { meetings: 1, seconds: row.get(2)?, participant_seconds: row.get(3)? };
        figures.total.add(usage);
        hosts.entry(row.get(0)?).or_default().add(usage);
        *days.entry(start.date_naive()).or_default() += 1;
        figures.hours[start.weekday().num_days_from_monday() as usize][start.hour() as usize] += 1;
        Ok(())
    })?;
    let span = days.keys().next().copied().zip(days.keys().last().copied());
    figures.over_time = span.map(|span| buckets(&days, span)).unwrap_or_default();
    figures.host_count = hosts.len();
    let mut hosts: Vec<_> = hosts.into_iter().collect();
    hosts.sort_by_key(|(id, usage)| (-usage.seconds, *id));
    figures.top_hosts = hosts
        .into_iter()
        .take(TOP)
        .map(|(id, usage)| Ok((label(id)?, usage)))
        .collect::<Result<_>>()?;

    let sql = "SELECT title, host_email, sum(outcome = 'no_show') AS missed, count(*) FROM (
                   SELECT * FROM planned_vs_held WHERE starts_at >= ? AND starts_at < ? LIMIT -1)
               WHERE outcome IN ('held', 'no_show') GROUP BY scheduled_meeting_id
               ORDER BY missed DESC, scheduled_meeting_id";
    rows(db, sql, (bounds.0, bounds.1.min(Timestamp::now())), |row| {
        let (title, host, missed, planned) = row.try_into()?;
        figures.missed = (figures.missed.0 + missed, figures.missed.1 + planned);
        if missed > 0 && figures.no_shows.len() < TOP {
            figures.no_shows.push(NoShows { title, host, missed, planned });
        }
        Ok(())
    })?;

    let sql =
        "SELECT user_id, count(*), CAST(total(size_bytes) AS INTEGER) AS bytes FROM recordings
               WHERE deleted_at IS NULL AND recorded_at >= ? AND recorded_at < ?
               GROUP BY user_id ORDER BY bytes DESC, user_id";
    rows(db, sql, bounds, |row| {
        let (id, count, bytes): (i64, i64, i64) = row.try_into()?;
        figures.stored = (figures.stored.0 + count, figures.stored.1.saturating_add(bytes));
        if figures.top_storage.len() < TOP {
            figures.top_storage.push((label(id)?, count, bytes));
        }
        Ok(())
    })?;
    Ok(figures)
}

/// Picks a unit that gives a readable number of bars, and fills in those with no meetings.
fn buckets(
    days: &BTreeMap<NaiveDate, i64>,
    (first, last): (NaiveDate, NaiveDate),
) -> (&'static str, Vec<(String, i64)>) {
    type Step = fn(NaiveDate) -> Option<NaiveDate>;
    let back = |days: u32| first - Days::new(days.into());
    let (unit, start, step, format): (_, _, Step, _) = match (last - first).num_days() {
        0..=45 => ("day", first, |day| day.succ_opt(), "%-d %b"),
        46..=400 => (
            "week",
            back(first.weekday().num_days_from_monday()),
            |day| day.checked_add_days(Days::new(7)),
            "%-d %b",
        ),
        401..=2200 => {
            ("month", back(first.day0()), |day| day.checked_add_months(Months::new(1)), "%b %Y")
        }
        _ => ("year", back(first.ordinal0()), |day| day.checked_add_months(Months::new(12)), "%Y"),
    };
    let starts =
        std::iter::successors(Some(start), |day| step(*day)).take_while(|day| *day <= last);
    let bar = |day: NaiveDate| {
        let meetings =
            days.range(day..step(day).unwrap_or(NaiveDate::MAX)).map(|(_, count)| count).sum();
        (day.format(format).to_string(), meetings)
    };
    (unit, starts.map(bar).collect())
}
