//! Reads the times and durations that people type, and refuses those that could mean two things.

use anyhow::{Result, bail, ensure};
use chrono::{DateTime, LocalResult, NaiveDateTime};
use chrono_tz::Tz;

use crate::config::{self, UsageError};
use crate::model::{DAY, MINUTE, Timestamp};

const FORM: &str = "write it as \"2030-07-01 09:00\", or in RFC 3339 as 2030-07-01T09:00:00+02:00";

/// A local time is read in `zone`.
pub fn start(text: &str, zone: Option<Tz>) -> Result<Timestamp, UsageError> {
    parse(text.trim(), zone).map_err(|error| UsageError(format!("--start {text:?}: {error}")))
}

fn parse(text: &str, zone: Option<Tz>) -> Result<Timestamp> {
    let spaced = text.replacen('T', " ", 1);
    let year_first =
        text.get(..4).is_some_and(|year| year.bytes().all(|byte| byte.is_ascii_digit()));
    if !year_first
        && text.starts_with(|c: char| c.is_ascii_digit())
        && text.contains(['/', '.', '-'])
    {
        bail!("the date is ambiguous, since it could be day first or month first; {FORM}");
    }
    let with_offset = DateTime::parse_from_rfc3339(text)
        .or_else(|_| DateTime::parse_from_str(&spaced, "%Y-%m-%d %H:%M%#z"));
    let local = ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M:%S"]
        .into_iter()
        .find_map(|form| NaiveDateTime::parse_from_str(&spaced, form).ok());
    let seconds = match (with_offset, local, zone) {
        (Ok(time), _, _) => time.timestamp(),
        (_, None, _) => bail!("not a date and time; {FORM}"),
        (_, Some(_), None) => bail!("the user's time zone is not known; add --timezone"),
        (_, Some(local), Some(zone)) => match local.and_local_timezone(zone) {
            LocalResult::Single(time) => time.timestamp(),
            LocalResult::None => bail!(
                "that time does not exist in {zone}, where daylight saving skips it; pick another"
            ),
            LocalResult::Ambiguous(first, second) => bail!(
                "that time is ambiguous in {zone}, where daylight saving makes it happen twice; \
                 write {} or {}",
                first.to_rfc3339(),
                second.to_rfc3339()
            ),
        },
    };
    Timestamp::from_unix(seconds).ok_or_else(|| anyhow::anyhow!("the year is out of range"))
}

/// In seconds.
pub fn meeting_length(text: &str) -> Result<i64> {
    let seconds = config::duration(text)?.as_secs().cast_signed();
    ensure!((MINUTE..=7 * DAY).contains(&seconds), "write a length from 1m to 7d");
    Ok(seconds)
}
