//! Reads dates as people write them, and refuses those that could mean two days.

use anyhow::{Context, Result, bail, ensure};
use chrono::{DateTime, Datelike, Month, NaiveDate, NaiveTime, Weekday};

use crate::model::Timestamp;

const FORM: &str = "write a date as YYYY-MM-DD, or a time such as 2026-03-01T09:30:00Z";

/// A date stands for its first second. Without an offset, both it and a time are in UTC.
pub fn date_or_time(value: &str) -> Result<Timestamp> {
    let value = value.trim();
    if let Some(time) = Timestamp::parse(value) {
        return Ok(time);
    }
    let (day, clock) = split_off_clock(value);
    let day = date(day)?;
    let seconds = match clock {
        None => day.and_time(NaiveTime::MIN).and_utc().timestamp(),
        Some(clock) => on_day(day, clock).context(FORM)?,
    };
    Timestamp::from_unix(seconds).context(FORM)
}

/// The year has four digits. It comes first, or else the month is named or only one reading exists.
pub fn date(value: &str) -> Result<NaiveDate> {
    let words = value.split(|c: char| c.is_whitespace() || "-/.,\u{2013}".contains(c));
    let is_filler = |word: &str| matches!(word, "" | "of") || word.parse::<Weekday>().is_ok();
    let words: Vec<_> = words.filter(|word| !is_filler(word)).collect();
    let found = match words[..] {
        [digits] if digits.len() == 8 => NaiveDate::parse_from_str(digits, "%Y%m%d").ok(),
        [year, month, day] if is_year(year) => calendar_day(year, month, day),
        [first, second, year] if is_year(year) => {
            match (calendar_day(year, second, first), calendar_day(year, first, second)) {
                (Some(day_first), Some(month_first)) if day_first != month_first => bail!(
                    "the date is ambiguous, since it could be day first or month first; \
                     write it as YYYY-MM-DD: {day_first} or {month_first}"
                ),
                (day_first, month_first) => day_first.or(month_first),
            }
        }
        _ => None,
    };
    let found = found.context(FORM)?;
    ensure!((1970..=9999).contains(&found.year()), "the year must be 1970 or later; {FORM}");
    Ok(found)
}

fn is_year(word: &str) -> bool {
    word.len() == 4 && word.bytes().all(|byte| byte.is_ascii_digit())
}

fn calendar_day(year: &str, month: &str, day: &str) -> Option<NaiveDate> {
    let month = match month.to_lowercase().as_str() {
        "sept" => 9,
        word => word.parse().ok().or(word.parse().ok().map(|m: Month| m.number_from_month()))?,
    };
    let day = day.to_lowercase();
    let ordinal = ["st", "nd", "rd", "th"].iter().find_map(|ending| day.strip_suffix(ending));
    NaiveDate::from_ymd_opt(year.parse().ok()?, month, ordinal.unwrap_or(&day).parse().ok()?)
}

/// The clock begins with the digits before the first colon.
fn split_off_clock(value: &str) -> (&str, Option<&str>) {
    let Some((before_colon, _)) = value.split_once(':') else {
        return (value, None);
    };
    let day = before_colon.trim_end_matches(|c: char| c.is_ascii_digit());
    (day.trim_end_matches('T'), Some(&value[day.len()..]))
}

/// Seconds since 1970.
fn on_day(day: NaiveDate, clock: &str) -> Option<i64> {
    let clock = clock.trim_end_matches("UTC").trim_end_matches("GMT").trim_end();
    ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"].into_iter().find_map(|form| {
        let in_utc = NaiveTime::parse_from_str(clock, form)
            .map(|time| day.and_time(time).and_utc().timestamp());
        let with_offset =
            DateTime::parse_from_str(&format!("{day} {clock}"), &format!("%F {form} %#z"));
        in_utc.or(with_offset.map(|time| time.timestamp())).ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> String {
        date_or_time(text).map_or_else(|error| error.to_string(), |time| time.to_string())
    }

    #[test]
    fn a_date_with_one_reading_is_read() {
        for text in [
            "2024-03-04",
            "2024/03/04",
            "2024.3.4",
            "20240304",
            "2024 Mar 4",
            "4 March 2024",
            "4\u{a0}march\u{a0}2024",
            "04-MAR-2024",
            "4th of March, 2024",
            "Mar. 4, 2024",
            "Monday, March 4th 2024",
            "2024-03-04 00:00:00",
        ] {
            assert_eq!(read(text), "2024-03-04T00:00:00Z", "{text}");
        }
        for (text, day) in [
            ("25/03/2024", "2024-03-25"),
            ("3/25/2024", "2024-03-25"),
            ("03.03.2024", "2024-03-03"),
            ("1 Sept 2024", "2024-09-01"),
        ] {
            assert_eq!(date(text).unwrap().to_string(), day);
        }
    }

    #[test]
    fn a_time_is_in_utc_unless_it_has_an_offset() {
        for text in [
            "2024-03-04T14:30:00Z",
            "2024-03-04T14:30",
            "2024/03/04 14:30 UTC",
            "2024-03-04 16:30+02:00",
            "March 4, 2024 2:30 PM",
            "Mon, 04 Mar 2024 09:30:00 -0500",
        ] {
            assert_eq!(read(text), "2024-03-04T14:30:00Z", "{text}");
        }
    }

    #[test]
    fn what_has_two_readings_or_none_is_refused() {
        for text in ["03/04/2024", "3.4.2024", "03-04-2024 10:00"] {
            assert!(read(text).ends_with("YYYY-MM-DD: 2024-04-03 or 2024-03-04"), "{text}");
        }
        for text in [
            "",
            ":",
            "24/03/04",
            "4 March 24",
            "March 2024",
            "2024-02-30",
            "2024/25/03",
            "1969-12-31",
            "2024-03-04 25:00",
            "2024-03-04 09:00 CST",
            "45355",
        ] {
            assert!(read(text).ends_with(FORM), "{text}");
        }
    }
}
