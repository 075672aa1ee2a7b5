//! Expands a series day by day, without the `rrule` crate, so that it can check the client's use of it.

use super::Meeting;
use super::time::{Time, resolve, zone};

/// Ends the search when a rule never matches.
const HORIZON_DAYS: usize = 30 * 366;

/// One date of a meeting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Occurrence {
    /// The start that the rule gives, before any move.
    pub planned: Time,
    pub start: Time,
    pub end: Time,
    pub deleted: bool,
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

#[cfg(test)]
#[allow(clippy::unwrap_used)]
mod tests {
    use chrono::Weekday;

    use crate::{Recurrence, Repeat, Spec, World};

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
