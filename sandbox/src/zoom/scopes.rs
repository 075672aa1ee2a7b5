//! Zoom's scopes. The Server-to-Server app holds each with `:admin` appended.

pub(super) const USER: &str = "user:read:user";
pub(super) const MEETINGS: &str = "meeting:read:list_meetings";
pub(super) const MEETING: &str = "meeting:read:meeting";
pub(super) const INSTANCES: &str = "meeting:read:list_past_instances";
pub(super) const PAST_MEETING: &str = "meeting:read:past_meeting";
pub(super) const PARTICIPANTS: &str = "meeting:read:list_past_participants";
pub(super) const RECORDINGS: &str = "cloud_recording:read:list_user_recordings";
pub(super) const RECORDING: &str = "cloud_recording:read:list_recording_files";

pub(super) const USERS: &str = "user:read:list_users";
pub(super) const HISTORY: &str = "report:read:list_history_meetings";
pub(super) const HOSTS: &str = "report:read:list_users";
pub(super) const HOST_REPORT: &str = "report:read:user";
pub(super) const REPORT_PARTICIPANTS: &str = "report:read:list_meeting_participants";
pub(super) const REPORT_ATTENDEES: &str = "report:read:list_webinar_participants";
pub(super) const DASHBOARD: &str = "dashboard:read:list_meetings";
pub(super) const ACCOUNT_RECORDINGS: &str = "cloud_recording:read:list_account_recordings";
pub(super) const WEBINARS: &str = "webinar:read:list_webinars";
pub(super) const WEBINAR: &str = "webinar:read:webinar";
pub(super) const WEBINAR_INSTANCES: &str = "webinar:read:list_past_instances";
pub(super) const ATTENDEES: &str = "webinar:read:list_past_participants";

/// Those of the user-managed app.
pub(crate) const SCOPES: [&str; 8] =
    [USER, MEETINGS, MEETING, INSTANCES, PAST_MEETING, PARTICIPANTS, RECORDINGS, RECORDING];
pub(super) const PAID_ONLY: [&str; 4] = [PAST_MEETING, PARTICIPANTS, RECORDINGS, RECORDING];
/// Those that the Server-to-Server app has besides.
pub(super) const ACCOUNT_ONLY: [&str; 12] = [
    USERS,
    HISTORY,
    HOSTS,
    HOST_REPORT,
    REPORT_PARTICIPANTS,
    REPORT_ATTENDEES,
    DASHBOARD,
    ACCOUNT_RECORDINGS,
    WEBINARS,
    WEBINAR,
    WEBINAR_INSTANCES,
    ATTENDEES,
];

pub(super) fn admin(scope: &str) -> String {
    format!("{scope}:admin")
}
