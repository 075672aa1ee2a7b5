//! How Zoom writes times and links, and reads dates and UUIDs.

use chrono::{NaiveDate, SecondsFormat};

use crate::request::decode;
use crate::time::Time;

pub(crate) fn timestamp(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Secs, true)
}

pub(super) fn join_url(number: &str, passcode: &str) -> String {
    format!("https://zoom.example.com/j/{number}?pwd={passcode}.1")
}

pub(super) fn date(text: &str) -> Option<NaiveDate> {
    text.parse().ok().filter(|_| text.len() == "yyyy-mm-dd".len())
}

/// The id in a path. One with a slash must be encoded twice, and any other once.
pub(super) fn path_id(segment: &str) -> Option<String> {
    let once = decode(&segment.replace('+', " "));
    let twice = decode(&once.replace('+', " "));
    match (once.contains('/'), twice.contains('/')) {
        (true, _) => None,
        (false, true) => Some(twice),
        (false, false) => Some(once),
    }
}
