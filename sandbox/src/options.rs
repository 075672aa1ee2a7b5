//! The behaviour that the vendors' documents leave open, and the knobs that tests need.

use std::time::Duration;

use chrono::TimeDelta;
use chrono_tz::Tz;

use super::webex::WebexOptions;

/// Changeable at any time. The defaults are the reading that is hardest on a client
/// without contradicting the documents. A lifetime applies to what is issued afterwards.
#[derive(Clone, Debug)]
pub struct Options {
    /// How long each reply is held back, from the request's arrival.
    pub latency: Duration,
    /// Whether requests are kept in `World::log`.
    pub keep_log: bool,
    pub access_lifetime: Duration,
    /// Zoom's and Webex's last half as long again: 90 days to BlueJeans' 60.
    pub refresh_lifetime: Duration,
    /// Zoom's and Webex's last ten times as long: 5 minutes to BlueJeans' 30 seconds.
    pub code_lifetime: Duration,
    /// In whole seconds.
    pub link_lifetime: Duration,
    /// Larger pages are cut to this in silence.
    pub page_cap: usize,
    /// API calls in any one second, for all of BlueJeans, each Zoom account and each Webex user.
    pub rate_limit: Option<u32>,
    pub rotation: Rotation,
    pub link_expiry: LinkExpiry,
    /// Sends every number of a successful JSON reply as a string.
    pub numbers_as_strings: bool,

    /// BlueJeans: whether a wrong client secret is refused differently from a dead grant.
    pub distinct_client_error: bool,
    /// BlueJeans: whether a new grant ends the user's earlier ones, as it always does on Zoom.
    pub consent_ends_grant: bool,
    /// BlueJeans: whether history includes the day of `endDate`.
    pub end_date_inclusive: bool,
    /// BlueJeans: the zone of history dates; `None` honours the `timezone` parameter.
    pub date_zone: Option<Tz>,
    /// BlueJeans: whether the history list holds `participantList`.
    pub participants_in_list: bool,
    /// BlueJeans: whether `order` is honoured; if not, the newest comes first.
    pub honour_order: bool,
    /// BlueJeans: the unit of the duration fields.
    pub duration_unit: DurationUnit,
    /// BlueJeans: where `cms` puts the link.
    pub link_field: LinkField,
    /// BlueJeans: whether the `meeting_history` scope grants `cms`.
    pub cms_granted: bool,
    /// BlueJeans: whether a cancelled meeting is a 404, or is served with `deleted` set.
    pub cancelled_is_404: bool,
    /// BlueJeans: how registration spells the client's id and secret.
    pub registration_case: Case,

    /// Zoom: API calls per account in a UTC day.
    pub daily_limit: Option<u32>,
    /// Zoom: how long a `next_page_token` works.
    pub page_token_lifetime: Duration,
    /// Zoom: whether the instances of a meeting never held are a 404, or an empty list.
    pub never_held_is_404: bool,
    /// Zoom: whether the details of a series hold `start_time`. Its row in the list never does.
    pub series_start_time: bool,
    /// Zoom: whether a refused download is a 200 with HTML, or a 401.
    pub refused_download_is_html: bool,

    pub webex: WebexOptions,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            latency: Duration::ZERO,
            keep_log: true,
            access_lifetime: Duration::from_hours(1),
            refresh_lifetime: Duration::from_hours(60 * 24),
            code_lifetime: Duration::from_secs(30),
            link_lifetime: Duration::from_hours(24),
            page_cap: 100,
            rate_limit: None,
            rotation: Rotation::KillOld,
            link_expiry: LinkExpiry::Expires,
            numbers_as_strings: false,
            distinct_client_error: false,
            consent_ends_grant: true,
            end_date_inclusive: false,
            date_zone: Some(Tz::America__Los_Angeles),
            participants_in_list: true,
            honour_order: true,
            duration_unit: DurationUnit::Milliseconds,
            link_field: LinkField::ContentUrl,
            cms_granted: true,
            cancelled_is_404: true,
            registration_case: Case::Snake,
            daily_limit: None,
            page_token_lifetime: Duration::from_mins(15),
            never_held_is_404: true,
            series_start_time: true,
            refused_download_is_html: true,
            webex: WebexOptions::default(),
        }
    }
}

/// What a refresh does with the refresh token. Zoom always sends a new one,
/// so it treats the last two as `KillOld`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rotation {
    /// A new one is sent and the old one stops working.
    KillOld,
    /// A new one is sent and the old one still works.
    KeepOld,
    /// The reply has none; the old one starts a new lifetime.
    Absent,
    /// The reply has `""`; the old one starts a new lifetime.
    Empty,
}

/// How a signed link shows its expiry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkExpiry {
    /// `Expires=`, in epoch seconds.
    Expires,
    /// `X-Amz-Date=` and `X-Amz-Expires=`.
    Amz,
    /// Only when it was issued: `timestamp=`, in epoch milliseconds.
    Issued,
    /// Not at all, though it still expires.
    Hidden,
}

/// The field that holds a chapter's link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkField {
    ContentUrl,
    /// `contentProperties.levels[].file`.
    Levels,
}

/// The unit of `meetingDuration`, `totalDuration` and `contentDuration`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DurationUnit {
    Milliseconds,
    Seconds,
    Minutes,
}

impl DurationUnit {
    pub(super) fn measure(self, length: TimeDelta) -> i64 {
        match self {
            Self::Milliseconds => length.num_milliseconds(),
            Self::Seconds => length.num_seconds(),
            Self::Minutes => length.num_minutes(),
        }
    }
}

/// The guide's `client_id`, or the API description's `clientId`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Case {
    Snake,
    Camel,
}
