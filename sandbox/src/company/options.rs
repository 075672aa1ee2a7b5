//! What Zoom's documents leave open about a whole account, and the knobs that tests need.

use std::time::Duration;

use chrono_tz::Tz;

use crate::DurationUnit;

/// Changeable at any time. Scopes are named in full, with `:admin`.
#[derive(Clone, Debug)]
pub struct CompanyOptions {
    pub plan: Plan,
    /// An inactive app gets no token, and its tokens stop working.
    pub app_is_active: bool,
    /// Whether the app is of another type, which has no `account_credentials` grant.
    pub wrong_app_type: bool,
    /// Whether a new token ends the earlier ones.
    pub new_token_kills_old: bool,
    /// Scopes that the app was not given.
    pub withheld_scopes: Vec<String>,

    /// Whether the plan has `history_meetings`.
    pub history_in_plan: bool,
    /// Whether the plan has the account's list of recordings.
    pub recordings_in_plan: bool,
    /// Whether that list also wants `account:read:admin`, which the app lacks.
    pub recordings_want_account_scope: bool,

    /// Whether reports show a meeting of one person, and it has a list of participants.
    pub shows_one_person_meetings: bool,
    /// Whether `history_meetings` lists the meetings of Basic users.
    pub lists_basic_hosts: bool,
    /// Whether it lists those of deleted users.
    pub lists_deleted_hosts: bool,
    pub history_order: Order,
    /// Whether each of its pages begins with the last row of the page before.
    pub history_repeats_rows: bool,
    /// Whether its times read `2030-01-31 17:00:00`, in UTC, and not as in RFC 3339.
    pub history_has_plain_times: bool,
    /// The zone of the reports' `from` and `to`.
    pub report_zone: Tz,
    /// Whether a report includes the day of `to`.
    pub report_includes_to: bool,
    /// How far back reports go.
    pub report_months: u32,
    /// How long after its end a meeting reaches the reports and the dashboard.
    pub report_lag: Duration,
    /// The unit of `duration` in a user's report.
    pub report_duration_unit: DurationUnit,

    /// Whether each class of call is held to the plan's rate.
    pub limits_rates: bool,
    /// Heavy and Resource-intensive calls in a UTC day; `None` is the plan's figure.
    pub heavy_daily_limit: Option<u32>,
    /// Whether a 429 has `X-RateLimit-Type` and, for the day, `Retry-After`.
    pub limit_headers: bool,

    /// Whether `app_deauthorized` has `event_ts` inside its payload, and not beside it.
    pub deauthorized_time_in_payload: bool,
}

impl Default for CompanyOptions {
    fn default() -> Self {
        Self {
            plan: Plan::Pro,
            app_is_active: true,
            wrong_app_type: false,
            new_token_kills_old: false,
            withheld_scopes: Vec::new(),
            history_in_plan: true,
            recordings_in_plan: true,
            recordings_want_account_scope: false,
            shows_one_person_meetings: false,
            lists_basic_hosts: true,
            lists_deleted_hosts: true,
            history_order: Order::NewestFirst,
            history_repeats_rows: false,
            history_has_plain_times: false,
            report_zone: Tz::UTC,
            report_includes_to: true,
            report_months: 6,
            report_lag: Duration::ZERO,
            report_duration_unit: DurationUnit::Minutes,
            limits_rates: false,
            heavy_daily_limit: None,
            limit_headers: true,
            deauthorized_time_in_payload: true,
        }
    }
}

/// Business has higher limits, and the dashboard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plan {
    Pro,
    Business,
}

/// The order of a report's rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    NewestFirst,
    OldestFirst,
    /// By UUID, which is to say in no order of time.
    Scattered,
}
