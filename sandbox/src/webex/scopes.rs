//! Webex's scopes.

pub(super) const PEOPLE: &str = "spark:people_read";
pub(super) const SCHEDULES: &str = "meeting:schedules_read";
pub(super) const PARTICIPANTS: &str = "meeting:participants_read";
pub(super) const RECORDINGS: &str = "meeting:recordings_read";
pub(super) const PREFERENCES: &str = "meeting:preferences_read";
/// Those registered on the application.
pub(crate) const SCOPES: [&str; 5] = [PEOPLE, SCHEDULES, PARTICIPANTS, RECORDINGS, PREFERENCES];
