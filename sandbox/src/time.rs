//! Instants, zones and wall-clock times.

use chrono::{DateTime, NaiveDateTime, TimeDelta, TimeZone, Utc};
use chrono_tz::Tz;

pub(super) type Time = DateTime<Utc>;

/// The named zone, or UTC if there is none such.
pub(super) fn zone(name: &str) -> Tz {
    name.parse().unwrap_or(Tz::UTC)
}

/// Reads a wall-clock time as RFC 5545 does: the first if repeated, with the earlier offset if skipped.
pub(super) fn resolve(zone: Tz, local: NaiveDateTime) -> Time {
    let read = |local| zone.from_local_datetime(&local).earliest().map(|time| time.to_utc());
    let day = TimeDelta::days(1);
    read(local).or_else(|| Some(read(local - day)? + day)).unwrap_or(local.and_utc())
}
