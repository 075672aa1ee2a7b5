//! What Zoom's errors mean. Messages can be in any language, so words are only ever a hint.

use crate::model::{DAY, Timestamp};
use crate::provider::http::{Answer, kind_of_status};
use crate::provider::{Error, ErrorKind};

/// A parameter is wrong: a date out of reach, or a webinar's UUID in a meeting's call.
pub const BAD_PARAMETER: i64 = 300;

pub fn lacks_scope(error: &Error) -> bool {
    matches!(error.code(), Some(4700 | 4711))
}

/// Whether Zoom answered, and would answer the same again.
pub fn is_refusal(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::NotCovered | ErrorKind::Forbidden | ErrorKind::Rejected)
}

/// Zoom's own code says more than the status, which can be 200 for an error.
pub fn api(answer: &Answer) -> Option<Error> {
    let (status, body) = (answer.status, answer.json);
    let in_xml = |tag: &str| {
        Some(body.as_str()?.split_once(&format!("<{tag}>"))?.1.split_once('<')?.0.trim())
    };
    let code = body.int("code").or_else(|| in_xml("code")?.parse().ok());
    let said = body.str("message").or_else(|| in_xml("message"));
    if status < 300 && (code.is_none() || said.is_none()) {
        return None;
    }
    let words = said.unwrap_or_default().to_lowercase();
    let kind = match (status, code) {
        (429, _) | (_, Some(429)) => ErrorKind::RateLimited,
        (500.., _) => ErrorKind::Unavailable,
        (401, _) | (_, Some(124)) if code != Some(4711) => ErrorKind::Unauthorized,
        (_, Some(4700 | 4711 | 3161)) => ErrorKind::NotCovered,
        (_, Some(200)) if words.contains("paid account") => ErrorKind::NotCovered,
        (_, Some(200)) => ErrorKind::Forbidden,
        (_, Some(12702)) => ErrorKind::TooOld,
        (_, Some(3001 | 3301)) => ErrorKind::NotFound,
        // Any other 404, such as for the user, says nothing about the item.
        (404 | 410, Some(_)) | (..300, Some(BAD_PARAMETER)) => ErrorKind::Rejected,
        (..300, _) | (404 | 410, None) => ErrorKind::Unavailable,
        _ => kind_of_status(status),
    };
    let error = Error::reply(kind, status, said).with_code(code);
    let is_daily = |text: &str| text.to_lowercase().contains("daily");
    if kind == ErrorKind::RateLimited
        && (answer.headers("x-ratelimit-type").any(is_daily) || is_daily(&words))
    {
        let now = Timestamp::now();
        return Some(error.until(now + (DAY - now.unix() % DAY)));
    }
    Some(error)
}

pub fn oauth(&Answer { status, json: body, .. }: &Answer) -> Option<Error> {
    let kind = match (status, body.str("error")) {
        (429 | 500.., _) => kind_of_status(status),
        (_, Some("invalid_client")) => ErrorKind::ClientRejected,
        (_, Some("invalid_grant")) | (401, Some("invalid_request")) => ErrorKind::GrantRejected,
        (..300, None) => return None,
        (..300, Some(_)) | (404 | 410, None) => ErrorKind::Unavailable,
        _ => ErrorKind::Rejected,
    };
    Some(Error::reply(kind, status, body.str("reason").or(body.str("error"))))
}
