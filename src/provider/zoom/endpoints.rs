//! The calls that we make, and the limits that each falls under.

use self::Refusal::{Item, Plan, PlanIfBasic};
use crate::provider::Day;
use crate::provider::http::Class;

// Pro allows 30, 20 and 10 a second, and Business 80, 60 and 40. The configured rate is Medium's.
const LIGHT: Class = Class { name: "light", factor: 4.0 / 3.0 };
const MEDIUM: Class = Class { name: "medium", factor: 1.0 };
const HEAVY: Class = Class { name: "heavy", factor: 0.5 };

#[derive(Clone, Copy)]
pub struct Endpoint {
    /// Names the call in errors.
    pub what: &'static str,
    pub class: Class,
    pub refusal: Refusal,
    pub page_size: u16,
}

/// What code 200 means from a call. Zoom uses it both for "not on your plan" and "not yours".
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    /// The call names no item, so it is the plan.
    Plan,
    /// It is the plan for a user with no licence, and otherwise the item.
    PlanIfBasic,
    Item,
}

const fn call(what: &'static str, class: Class, refusal: Refusal) -> Endpoint {
    Endpoint { what, class, refusal, page_size: 300 }
}

pub const PROFILE: Endpoint = call("reading the profile", LIGHT, Item);
pub const USERS: Endpoint = Endpoint { page_size: 2000, ..call("listing users", MEDIUM, Item) };
pub const MEETINGS: Endpoint = call("listing scheduled meetings", MEDIUM, Plan);
pub const MEETING: Endpoint = call("reading a scheduled meeting", LIGHT, Item);
pub const WEBINARS: Endpoint = call("listing webinars", MEDIUM, Plan);
pub const WEBINAR: Endpoint = call("reading a webinar", LIGHT, Item);
pub const WEBINAR_INSTANCES: Endpoint = call("listing a webinar's instances", LIGHT, Item);
pub const INSTANCES: Endpoint = call("listing a meeting's instances", MEDIUM, PlanIfBasic);
pub const PAST_MEETING: Endpoint = call("reading a past meeting", LIGHT, PlanIfBasic);
pub const PARTICIPANTS: Endpoint = call("listing participants", MEDIUM, PlanIfBasic);
pub const REPORTED_PARTICIPANTS: Endpoint = call("reading a participants report", HEAVY, Item);
pub const HISTORY_REPORT: Endpoint = call("reading the history report", HEAVY, Plan);
pub const HOSTS_REPORT: Endpoint = call("reading the report of hosts", HEAVY, Plan);
pub const HOST_REPORT: Endpoint = call("reading a host's report", HEAVY, Plan);
pub const RECORDINGS: Endpoint = call("listing recordings", MEDIUM, Plan);
pub const RECORDING: Endpoint = call("reading a recording", LIGHT, PlanIfBasic);

pub fn requests_in(day: &Day) -> [(&'static str, f64); 3] {
    let pages =
        |rows: f64, endpoint: Endpoint| (rows / f64::from(endpoint.page_size)).ceil().max(1.0);
    let discoveries = day.schedule_runs.max(day.recording_runs).max(day.history_runs);
    let users = discoveries * (pages(day.members, USERS) + pages(day.deactivated, USERS));
    // Once a day everyone's meetings and webinars are listed, and their details read.
    let further_runs = if day.has_events { 0.0 } else { (day.schedule_runs - 1.0).max(0.0) };
    let schedules =
        2.0 * (day.members + day.deactivated) + further_runs * (day.members + day.webinar_hosts);
    let recordings = day.recording_runs * pages(28.0 * day.recordings, RECORDINGS);
    // A report begins a day early, at midnight.
    let reports =
        day.history_runs * pages((day.lookback_days + 1.5) * day.meetings, HISTORY_REPORT);
    let after_events = if day.has_events { day.meetings + day.recordings } else { 0.0 };
    [
        (LIGHT.name, day.scheduled + after_events),
        (MEDIUM.name, users + schedules + recordings + day.meetings),
        (HEAVY.name, reports),
    ]
}
