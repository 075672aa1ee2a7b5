//! Expands a series day by day, without the `rrule` crate, so that it can check the client's use of it.

use chrono::{Datelike, NaiveDate, NaiveDateTime, TimeDelta, TimeZone, Weekday};
use chrono_tz::Tz;

use super::Meeting;
use super::data::{Time, zone};

/// Ends the search when a rule never matches.
const HORIZON_DAYS: usize = 30 * 366;

/// How a series repeats, in the meeting's own zone.
#[derive(Clone, Debug, PartialEq)]
pub struct Recurrence {
    pub repeat: Repeat,
    /// Every so many days, weeks or months.
    pub interval: u32,
    pub count: Option<u32>,
    /// No occurrence starts after this.
    pub until: Option<Time>,
    /// Zoom only: the planned starts of deleted occurrences.
    pub deleted: Vec<Time>,
    /// Zoom only: the planned and the new start of moved occurrences.
    pub moved: Vec<(Time, Time)>,
}

/// The days on which a series meets.
#[derive(Clone, Debug, PartialEq)]
pub enum Repeat {
    Daily,
    /// Weeks begin on Monday, as in RFC 5545.
    Weekly(Vec<Weekday>),
    MonthlyByDay(u32),
    /// The first to fourth such weekday of the month, or the last for -1.
    MonthlyByWeek(i32, Weekday),
}

/// One date of a meeting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Occurrence {
    /// The start that the rule gives, before any move.
    pub planned: Time,
    pub start: Time,
    pub end: Time,
    pub deleted: bool,
}

impl Recurrence {
    /// An endless series with an interval of one.
    pub fn new(repeat: Repeat) -> Self {
        Self {
            repeat,
            interval: 1,
            count: None,
            until: None,
            deleted: Vec::new(),
            moved: Vec::new(),
        }
    }

    pub(super) fn is_endless(&self) -> bool {
        self.count.is_none() && self.until.is_none()
    }

    fn meets_on(&self, first: NaiveDate, day: NaiveDate) -> bool {
        let days = (day - first).num_days();
        let weeks = (days + i64::from(first.weekday().num_days_from_monday())) / 7;
        let month = |date: NaiveDate| i64::from(date.year()) * 12 + i64::from(date.month());
        let months = month(day) - month(first);
        let (periods, matches) = match self.repeat {
            Repeat::Daily => (days, true),
            Repeat::Weekly(ref weekdays) => (weeks, weekdays.contains(&day.weekday())),
            Repeat::MonthlyByDay(number) => (months, day.day() == number),
            Repeat::MonthlyByWeek(week, weekday) => {
                let in_week = match week {
                    -1 => (day + TimeDelta::weeks(1)).month() != day.month(),
                    _ => day.day0() as i32 / 7 + 1 == week,
                };
                (months, in_week && day.weekday() == weekday)
            }
        };
        matches && periods % i64::from(self.interval.max(1)) == 0
    }
}

impl Meeting {
    /// Every occurrence in planned order, deleted ones too. A one-off has one.
    pub fn occurrences(&self) -> Box<dyn Iterator<Item = Occurrence> + '_> {
        let length = self.end - self.start;
        let occurrence = move |planned, start, deleted| Occurrence {
            planned,
            start,
            end: start + length,
            deleted,
        };
        let Some(rule) = &self.recurrence else {
            return Box::new(std::iter::once(occurrence(self.start, self.start, false)));
        };
        let zone = zone(&self.timezone);
        let first = self.start.with_timezone(&zone).naive_local();
        let days = first.date().iter_days().take(HORIZON_DAYS);
        Box::new(
            days.filter(move |day| rule.meets_on(first.date(), *day))
                .map(move |day| resolve(zone, day.and_time(first.time())))
                .take_while(|planned| rule.until.is_none_or(|until| *planned <= until))
                .take(rule.count.map_or(usize::MAX, |count| count as usize))
                .map(move |planned| {
                    let moved = rule.moved.iter().find(|(from, _)| *from == planned);
                    let start = moved.map_or(planned, |(_, to)| *to);
                    occurrence(planned, start, rule.deleted.contains(&planned))
                }),
        )
    }

    /// The first occurrence that has not ended by `time`.
    pub fn next_after(&self, time: Time) -> Option<Occurrence> {
        self.occurrences().find(|occurrence| !occurrence.deleted && occurrence.end > time)
    }
}

/// Reads a wall-clock time as RFC 5545 does: the first if repeated, with the earlier offset if skipped.
pub(super) fn resolve(zone: Tz, local: NaiveDateTime) -> Time {
    let read = |local| zone.from_local_datetime(&local).earliest().map(|time| time.to_utc());
    let day = TimeDelta::days(1);
    read(local).or_else(|| Some(read(local - day)? + day)).unwrap_or(local.and_utc())
}

#[cfg(test)]
#[allow(clippy::unwrap_used)]
mod tests {
    use super::*;
    use crate::{Spec, World};

    fn starts(first: &str, rule: Recurrence) -> Vec<String> {
        let mut world = World::new(String::new(), 1);
        world.populate(&Spec::default());
        let index = world.add_meeting(0, first.parse().unwrap());
        let meeting = &mut world.users[0].meetings[index];
        meeting.timezone = "America/New_York".into();
        meeting.recurrence = Some(Recurrence { count: Some(3), ..rule });
        meeting.occurrences().map(|it| it.start.format("%m-%d %H:%M").to_string()).collect()
    }

    #[test]
    fn a_series_keeps_its_local_time_across_daylight_saving() {
        let rule =
            Recurrence { interval: 2, ..Recurrence::new(Repeat::Weekly(vec![Weekday::Fri])) };
        assert_eq!(
            starts("2030-03-01T14:00:00Z", rule),
            ["03-01 14:00", "03-15 13:00", "03-29 13:00"]
        );
    }

    #[test]
    fn monthly_series_find_the_last_week_and_skip_short_months() {
        let last = Recurrence::new(Repeat::MonthlyByWeek(-1, Weekday::Thu));
        assert_eq!(
            starts("2030-01-31T14:00:00Z", last),
            ["01-31 14:00", "02-28 14:00", "03-28 13:00"]
        );
        let by_day = Recurrence::new(Repeat::MonthlyByDay(31));
        assert_eq!(
            starts("2030-01-31T14:00:00Z", by_day),
            ["01-31 14:00", "03-31 13:00", "05-31 13:00"]
        );
    }
}
