//! The one form in which times are stored and printed.

use std::fmt;
use std::ops::{Add, Sub};

use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, Timelike, Utc};
use rusqlite::types::{Assign, FromSql, FromSqlError, FromSqlResult, ToSql, ValueRef};

pub const MINUTE: i64 = 60;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

/// The last second of the year 9999. Later times would not sort as text.
const LATEST: i64 = 253_402_300_799;

/// A whole second in UTC, between 1970 and 9999. It prints as `2026-03-01T09:30:00Z`.
///
/// Adding or subtracting an `i64` moves it by that many seconds, stopping at those bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    /// Later than any other.
    pub(crate) const END: Self = Self(LATEST);

    /// The current time.
    pub fn now() -> Self {
        Utc::now().into()
    }

    /// From seconds since 1970, if in range.
    pub fn from_unix(seconds: i64) -> Option<Self> {
        (0..=LATEST).contains(&seconds).then_some(Self(seconds))
    }

    /// From RFC 3339 text, if valid and in range.
    pub fn parse(text: &str) -> Option<Self> {
        Self::from_unix(DateTime::parse_from_rfc3339(text).ok()?.timestamp())
    }

    /// Seconds since 1970.
    pub fn unix(self) -> i64 {
        self.0
    }

    /// Passes the text on without allocating, since a sync writes millions of times.
    fn with_text<T>(self, then: impl FnOnce(&str) -> T) -> T {
        let (time, mut text) = (self.utc().naive_utc(), *b"0000-00-00T00:00:00Z");
        let year = time.year().unsigned_abs();
        let pairs = [
            year / 100,
            year % 100,
            time.month(),
            time.day(),
            time.hour(),
            time.minute(),
            time.second(),
        ];
        for (at, pair) in [0, 2, 5, 8, 11, 14, 17].into_iter().zip(pairs) {
            text[at] += (pair / 10) as u8;
            text[at + 1] += (pair % 10) as u8;
        }
        then(str::from_utf8(&text).unwrap_or_default())
    }

    /// Its day in UTC.
    pub(crate) fn date(self) -> NaiveDate {
        self.utc().date_naive()
    }

    pub(crate) fn start_of(day: NaiveDate) -> Self {
        day.and_time(NaiveTime::MIN).and_utc().into()
    }

    /// As a `chrono` time.
    pub fn utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp(self.0, 0).unwrap_or_default()
    }
}

impl<Z: chrono::TimeZone> From<DateTime<Z>> for Timestamp {
    fn from(time: DateTime<Z>) -> Self {
        Self(0) + time.timestamp()
    }
}

impl Add<i64> for Timestamp {
    type Output = Self;

    fn add(self, seconds: i64) -> Self {
        Self(self.0.saturating_add(seconds).clamp(0, LATEST))
    }
}

impl Sub<i64> for Timestamp {
    type Output = Self;

    fn sub(self, seconds: i64) -> Self {
        self.add(seconds.saturating_neg())
    }
}

impl Sub for Timestamp {
    type Output = i64;

    fn sub(self, earlier: Self) -> i64 {
        self.0 - earlier.0
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.with_text(|text| f.write_str(text))
    }
}

impl serde::Serialize for Timestamp {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.with_text(|text| serializer.serialize_str(text))
    }
}

impl ToSql for Timestamp {
    fn to_sql(&self, slot: Assign) -> rusqlite::Result<()> {
        self.with_text(|text| slot.assign_transient_text(text))
    }
}

impl FromSql for Timestamp {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        Self::parse(value.as_str()?).ok_or(FromSqlError::InvalidType)
    }
}
