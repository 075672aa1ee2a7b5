//! The rule by which a series repeats.

use chrono::{Datelike, NaiveDate, TimeDelta, Weekday};

use super::time::Time;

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

    pub(super) fn meets_on(&self, first: NaiveDate, day: NaiveDate) -> bool {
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
