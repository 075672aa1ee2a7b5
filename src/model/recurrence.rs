//! Recurrence rules: their RFC 5545 text, and their occurrences.

use std::fmt;

use rrule::{RRule, Unvalidated};

use super::{DAY, Span, Timestamp};

/// How far ahead occurrences are listed.
const HORIZON: i64 = 366 * DAY;
/// Over a century of daily meetings. It bounds the work that an absurd start date can cause.
const MOST_OCCURRENCES: usize = 40_000;
/// Indexed from Sunday, as both providers count.
const WEEKDAYS: [&str; 7] = ["SU", "MO", "TU", "WE", "TH", "FR", "SA"];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Frequency {
    #[default]
    Daily,
    Weekly,
    Monthly,
    Yearly,
}

#[derive(Clone, Debug, Default)]
pub struct Rule {
    pub frequency: Frequency,
    pub interval: Option<i64>,
    /// Bit 0 is Sunday, bit 6 Saturday.
    pub weekdays: u8,
    /// Which of those weekdays within the month: 1 to 4, or -1 for the last.
    pub week_of_month: Option<i64>,
    pub day_of_month: Option<i64>,
    pub month: Option<i64>,
    pub count: Option<i64>,
    pub until: Option<Timestamp>,
}

impl Rule {
    /// The rule's text and its occurrences up to a year after `now`, keeping the wall-clock
    /// time of `first` in `zone`. An unknown zone is read as UTC.
    pub fn expand(
        mut self,
        first: Span,
        zone: Option<&str>,
        now: Timestamp,
    ) -> Result<(String, Vec<Span>), rrule::RRuleError> {
        let zone = zone.and_then(|name| name.parse().ok()).unwrap_or(chrono_tz::UTC);
        let start = first.starts_at.utc().with_timezone(&rrule::Tz::Tz(zone));
        // An end before the start would be an invalid rule; the first meeting still stands.
        self.until = self.until.map(|until| until.max(first.starts_at));
        // RFC 5545 allows a count or an end date, so of both keep the one that binds.
        if let (Some(count), Some(until)) = (self.count, self.until) {
            self.count = None;
            if self.starts(start, until)?.len() as i64 >= count {
                (self.count, self.until) = (Some(count), None);
            }
        }
        let length = first.ends_at.map(|end| end - first.starts_at);
        let starts = self.starts(start, (now + HORIZON).max(first.starts_at))?;
        let span = |starts_at| Span { starts_at, ends_at: length.map(|length| starts_at + length) };
        Ok((self.to_string(), starts.into_iter().map(span).collect()))
    }

    fn starts(
        &self,
        first: chrono::DateTime<rrule::Tz>,
        last: Timestamp,
    ) -> Result<Vec<Timestamp>, rrule::RRuleError> {
        let set = self.to_string().parse::<RRule<Unvalidated>>()?.build(first)?.limit();
        let starts = set.into_iter().map_while(|start| Timestamp::from_unix(start.timestamp()));
        Ok(starts.take_while(|start| *start <= last).take(MOST_OCCURRENCES).collect())
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "FREQ={}", format!("{:?}", self.frequency).to_uppercase())?;
        if let Some(interval) = self.interval.filter(|&interval| interval > 1) {
            write!(f, ";INTERVAL={interval}")?;
            // Which day starts the week matters only if Sunday is one of the days.
            if self.frequency == Frequency::Weekly && self.weekdays & 1 == 1 {
                write!(f, ";WKST=SU")?;
            }
        }
        if let Some(month) = self.month {
            write!(f, ";BYMONTH={month}")?;
        }
        if let Some(day) = self.day_of_month {
            write!(f, ";BYMONTHDAY={day}")?;
        }
        let chosen = (0..7).filter(|day| self.weekdays >> day & 1 == 1);
        let days: Vec<_> = chosen.map(|day| WEEKDAYS[day]).collect();
        match (days.as_slice(), self.week_of_month) {
            ([], _) => {}
            ([day], Some(week)) => write!(f, ";BYDAY={week}{day}")?,
            (days, Some(week)) => write!(f, ";BYDAY={};BYSETPOS={week}", days.join(","))?,
            (days, None) => write!(f, ";BYDAY={}", days.join(","))?,
        }
        match (self.count, self.until) {
            (Some(count), _) => write!(f, ";COUNT={count}"),
            (None, Some(until)) => write!(f, ";UNTIL={}", until.utc().format("%Y%m%dT%H%M%SZ")),
            (None, None) => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::option::weighted;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn field() -> impl Strategy<Value = Option<i64>> {
        weighted(0.4, prop_oneof![8 => 1..13_i64, 1 => -40..400_i64, 1 => any::<i64>()])
    }

    proptest! {
        #![proptest_config(Config { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn any_rule_is_refused_or_gives_ordered_occurrences_within_its_bounds(
            frequency in prop::sample::select(&[Frequency::Daily, Frequency::Weekly, Frequency::Monthly][..]),
            weekdays in 0..128_u8,
            [interval, week_of_month, day_of_month, month, count] in prop::array::uniform5(field()),
            offset in prop_oneof![9 => -900 * DAY..0, 1 => 0..i64::MAX],
        ) {
            let now = Timestamp::parse("2027-01-01T02:30:00Z").unwrap();
            let first = Span { starts_at: now + offset, ends_at: None };
            let rule = Rule { frequency, interval, weekdays, week_of_month, day_of_month, month, count, until: None };
            if let Ok((_, spans)) = rule.expand(first, Some("America/New_York"), now) {
                let bounds = first.starts_at..=first.starts_at.max(now + HORIZON);
                prop_assert!(spans.is_sorted_by(|a, b| a.starts_at < b.starts_at));
                prop_assert!(spans.iter().all(|span| bounds.contains(&span.starts_at)));
                prop_assert!(count.is_none_or(|count| spans.len() as i64 <= count));
            }
        }
    }
}
