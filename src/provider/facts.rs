//! What the rest of meetsync needs to know about a provider without calling it.

use std::time::Duration;

use url::Url;

use crate::model::{Exclusions, User};

/// What never changes.
pub struct Facts {
    /// The word in config sections, URLs and tables.
    pub name: &'static str,
    /// The name that people know.
    pub label: &'static str,
    /// How many seconds back history can be read, if the provider limits that.
    pub history_reach: Option<i64>,
    /// History is found through stored meetings and recordings, so those are synced first.
    pub history_needs_hints: bool,
    /// How many seconds a scheduled meeting can still be read after it has run its course.
    pub keeps_past_meetings: i64,
    /// Reading a recording gives links to all of its files. Otherwise each takes a request.
    pub links_come_with_recording: bool,
    pub limit_scope: LimitScope,
    /// The fewest requests that one quiet run costs: scheduled meetings, recordings, history.
    pub quiet_requests: [Cost; 3],
}

/// Who shares a rate limit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LimitScope {
    Everyone,
    Account,
    User,
}

impl LimitScope {
    /// Names the limit that a user's calls count against.
    pub fn of(self, user: &User) -> &str {
        match self {
            Self::Everyone => "",
            Self::Account => user.account_id.as_deref().unwrap_or(&user.source_id),
            Self::User => &user.source_id,
        }
    }
}

/// Requests for each user, and for each of their listed meetings.
pub struct Cost {
    pub per_user: u32,
    pub per_meeting: u32,
}

/// The settings that the rest of meetsync acts on. A reload may change them.
#[derive(Default)]
pub struct Policy {
    pub requests_per_second: f64,
    /// If set, a removed user's data is erased, and a dead grant's after this long.
    pub purge_after: Option<Duration>,
    /// People who are never to be stored.
    pub excluded: Exclusions,
    /// Users' grants can change their meetings, which they should know before they consent.
    pub may_write: bool,
    /// What `check` is to warn of, if the settings break the provider's terms.
    pub retention_warning: Option<&'static str>,
    /// The configured hosts.
    pub origins: Vec<Url>,
}

/// One day of an account, for estimating what it costs.
pub struct Day {
    /// Those who are active.
    pub members: f64,
    pub deactivated: f64,
    pub webinar_hosts: f64,
    /// Meetings that are on the schedule.
    pub scheduled: f64,
    /// Meetings that are held.
    pub meetings: f64,
    pub recordings: f64,
    pub schedule_runs: f64,
    pub recording_runs: f64,
    pub history_runs: f64,
    pub lookback_days: f64,
    pub has_events: bool,
}
