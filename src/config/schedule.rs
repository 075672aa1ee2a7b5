//! Cron lines, and when they next fire.

use anyhow::{anyhow, ensure};
use chrono::Offset;
use chrono_tz::Tz;
use croner::JobType;
use croner::parser::{CronParser, Seconds, Year};

use super::error::Result;
use super::source::Source;
use super::values;
use crate::model::{Stream, Timestamp};

#[derive(Clone, Debug)]
pub struct Schedule {
    scheduled_meetings: Cron,
    meeting_history: Cron,
    recordings: Cron,
    pub full: Cron,
}

impl Schedule {
    pub(super) fn read(source: &mut Source) -> Result<Self> {
        let zone = source.get("schedule.timezone", "UTC", values::timezone)?;
        let cron = |line: &str| Cron::parse(line, zone);
        Ok(Self {
            scheduled_meetings: source.get("schedule.scheduled_meetings", "*/15 * * * *", cron)?,
            meeting_history: source.get("schedule.meeting_history", "*/30 * * * *", cron)?,
            recordings: source.get("schedule.recordings", "*/30 * * * *", cron)?,
            full: source.get("schedule.full", "0 3 * * 0", cron)?,
        })
    }

    pub fn streams(&self) -> [(Stream, &Cron); 3] {
        [
            (Stream::Scheduled, &self.scheduled_meetings),
            (Stream::Recordings, &self.recordings),
            (Stream::History, &self.meeting_history),
        ]
    }

    pub fn of(&self, stream: Stream) -> Option<&Cron> {
        self.streams().into_iter().find(|(own, _)| *own == stream).map(|(_, cron)| cron)
    }

    /// Each schedule's key and next run.
    pub fn next_runs(&self, now: Timestamp) -> impl Iterator<Item = (&'static str, Timestamp)> {
        let streams = self.streams().map(|(stream, cron)| (stream.as_str(), cron));
        let all = streams.into_iter().chain([("full", &self.full)]);
        all.filter_map(move |(name, cron)| Some((name, cron.next_after(now)?)))
    }
}

/// A crontab line in a time zone.
#[derive(Clone, Debug)]
pub struct Cron {
    line: croner::Cron,
    zone: Tz,
}

impl Cron {
    fn parse(text: &str, zone: Tz) -> anyhow::Result<Self> {
        let parser =
            CronParser::builder().seconds(Seconds::Optional).year(Year::Disallowed).build();
        let line = parser.parse(text).map_err(|error| {
            anyhow!(
                "not a cron line ({error}); write five fields, or six with seconds first, \
                     such as \"*/15 * * * *\""
            )
        })?;
        // A step wraps at the end of its field, so `*/90` minutes would quietly mean hourly.
        for (field, size) in text.split_whitespace().rev().skip(3).zip([24, 60, 60]) {
            let step = field.rsplit_once('/').and_then(|(_, step)| step.parse::<u32>().ok());
            ensure!(
                step <= Some(size),
                "the step in {field} exceeds its field; use the next larger field"
            );
        }
        let cron = Self { line, zone };
        ensure!(
            cron.next_after(Timestamp::now()).is_some(),
            "this cron line never fires; check its day and month"
        );
        Ok(cron)
    }

    /// A set time of day fires once on the days when clocks change. A repeating line such as
    /// `*/15` keeps its pace through the hour that is repeated.
    pub fn next_after(&self, time: Timestamp) -> Option<Timestamp> {
        let local = time.utc().with_timezone(&self.zone);
        let by_wall_clock =
            self.line.iter_after(local).map(Timestamp::from).find(|next| *next > time)?;
        if self.line.determine_job_type() == JobType::FixedTime {
            return Some(by_wall_clock);
        }
        let steady =
            self.line.find_next_occurrence(&local.with_timezone(&local.offset().fix()), false);
        let steady = steady.ok().map(|next| next.with_timezone(&self.zone));
        let steady = steady.filter(|next| self.line.is_time_matching(next).unwrap_or(false));
        Some(steady.map_or(by_wall_clock, |next| by_wall_clock.min(next.into())))
    }

    /// The mean seconds between runs, over the next few hundred.
    pub fn mean_interval(&self, now: Timestamp) -> f64 {
        let runs = std::iter::successors(self.next_after(now), |run| self.next_after(*run));
        let runs: Vec<_> = runs.take(337).collect();
        match runs.as_slice() {
            [first, .., last] => (*last - *first) as f64 / (runs.len() - 1) as f64,
            _ => f64::INFINITY,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn runs(line: &str, after: &str, count: usize) -> Vec<String> {
        let cron = Cron::parse(line, chrono_tz::Europe::Paris).unwrap();
        let runs = std::iter::successors(Timestamp::parse(after), |run| cron.next_after(*run));
        runs.skip(1).take(count).map(|run| run.to_string()[5..16].to_owned()).collect()
    }

    #[test]
    fn a_time_of_day_follows_daylight_saving_and_fires_once() {
        assert_eq!(runs("0 9 * * *", "2027-03-27T00:00:00Z", 2), ["03-27T08:00", "03-28T07:00"]);
        assert_eq!(runs("30 2 * * *", "2027-03-27T12:00:00Z", 2), ["03-28T01:00", "03-29T00:30"]);
        assert_eq!(runs("30 2 * * *", "2027-10-30T12:00:00Z", 2), ["10-31T00:30", "11-01T01:30"]);
        assert_eq!(runs("30 2 * * *", "2027-10-31T01:10:00Z", 1), ["11-01T01:30"]);
    }

    #[test]
    fn a_repeating_line_keeps_its_pace_through_the_repeated_hour() {
        let expected = ["10-31T00:30", "10-31T01:00", "10-31T01:30", "10-31T02:00"];
        assert_eq!(runs("*/30 * * * *", "2027-10-31T00:00:00Z", 4), expected);
    }

    #[test]
    fn day_of_month_or_weekday_matches_as_in_crontab() {
        assert_eq!(runs("0 12 1 * 5", "2027-01-28T00:00:00Z", 2), ["01-29T11:00", "02-01T11:00"]);
    }
}
