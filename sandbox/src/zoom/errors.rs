//! Zoom's refusals.

use chrono::{NaiveTime, TimeDelta, Utc};
use serde_json::json;

use super::forms::timestamp;
use crate::limits::Exceeded;
use crate::reply::Reply;

pub(super) fn error(status: u16, code: u32, message: &str) -> Reply {
    Reply::json(status, &json!({ "code": code, "message": message }))
}

pub(super) fn too_many(exceeded: Exceeded) -> Reply {
    match exceeded {
        Exceeded::Second => error(429, 429, "The per-second rate limit for this API was reached."),
        Exceeded::Day => {
            let reset = Utc::now().date_naive().and_time(NaiveTime::MIN) + TimeDelta::days(1);
            error(429, 429, "The daily rate limit for this API was reached.")
                .header("retry-after", timestamp(reset.and_utc()))
        }
    }
}

pub(super) fn invalid(name: &str) -> Reply {
    error(400, 300, &format!("Invalid or expired {name}."))
}

pub(super) fn invalid_token() -> Reply {
    error(401, 124, "Invalid access token.")
}

pub(super) fn missing_scope(scope: &str) -> Reply {
    error(400, 4711, &format!("Invalid access token, does not contain scopes:[{scope}]."))
}

pub(super) fn not_in_plan(account: &str) -> Reply {
    error(400, 200, &format!("Only available for paid account: {account}."))
}

pub(super) fn no_user() -> Reply {
    error(404, 1001, "User does not exist.")
}

pub(super) fn no_meeting() -> Reply {
    error(404, 3001, "Meeting does not exist.")
}

pub(super) fn no_recording() -> Reply {
    error(404, 3301, "There is no recording for this meeting.")
}

pub(super) fn unknown_endpoint() -> Reply {
    error(404, 2300, "This API endpoint is not recognized.")
}
