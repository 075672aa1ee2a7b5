//! What Cisco's documents leave open, and the traps that integrators report.

use std::time::Duration;

use chrono::TimeDelta;

/// Webex's switches. `Options::rotation` says what a refresh does with the refresh token.
#[derive(Clone, Debug)]
pub struct WebexOptions {
    /// Whether a refresh sends the same tokens and expiry again while the access token works.
    pub same_tokens: bool,
    /// Whether a token reply holds `scope`.
    pub returns_scope: bool,
    /// The status that a wrong client secret gets.
    pub wrong_secret_status: u16,

    /// The longest window of history or recordings that is not a 400.
    pub past_window: Option<TimeDelta>,
    /// The longest window of series or occurrences that is not a 400.
    pub schedule_window: Option<TimeDelta>,
    /// A window of history or recordings that begins longer ago than this is refused.
    pub history_kept: Option<TimeDelta>,
    /// The participants of a meeting that began longer ago than this are refused.
    pub participants_kept: Option<TimeDelta>,
    /// The status of those two refusals.
    pub too_old_status: u16,
    /// Whether participants cover the last week when no join times are sent, or all time.
    pub join_times_default_to_week: bool,
    /// Whether history also lists the meetings of the day either side of its window.
    pub history_strays: bool,
    /// Whether lists hold colleagues' meetings that the user was invited to, and their recordings.
    pub lists_invitations: bool,
    /// Whether an empty page comes before each page that has rows.
    pub empty_pages: bool,
    /// Whether a link to the next page holds `max=null`, which is a 400.
    pub next_max_is_null: bool,

    /// How long after its end a meeting is listed.
    pub history_delay: TimeDelta,
    /// How long after a meeting's end anyone but the host is among its participants.
    pub participants_delay: TimeDelta,
    /// How long after a recording's end its transcript has a link.
    pub transcript_delay: TimeDelta,
    /// Whether a recording is listed before its video is ready.
    pub lists_unfinished: bool,
    /// Whether a binned recording is a 404, or is served with the status `deleted`.
    pub binned_is_404: bool,
    /// In whole seconds.
    pub link_lifetime: Duration,

    /// Whether a free plan refuses participants as well as recordings.
    pub free_plan_hides_participants: bool,
    /// The `Retry-After` of a 429, in seconds.
    pub retry_after: Option<u32>,
    /// Whether the body of a 429 is HTML.
    pub limit_is_html: bool,
    /// How many of the coming API calls get a 423.
    pub locked_calls: u32,
}

impl Default for WebexOptions {
    fn default() -> Self {
        Self {
            same_tokens: false,
            returns_scope: false,
            wrong_secret_status: 400,
            past_window: Some(TimeDelta::days(30)),
            schedule_window: None,
            history_kept: None,
            participants_kept: None,
            too_old_status: 400,
            join_times_default_to_week: true,
            history_strays: true,
            lists_invitations: true,
            empty_pages: false,
            next_max_is_null: true,
            history_delay: TimeDelta::minutes(15),
            participants_delay: TimeDelta::zero(),
            transcript_delay: TimeDelta::zero(),
            lists_unfinished: true,
            binned_is_404: false,
            link_lifetime: Duration::from_hours(3),
            free_plan_hides_participants: false,
            retry_after: Some(1),
            limit_is_html: false,
            locked_calls: 0,
        }
    }
}
