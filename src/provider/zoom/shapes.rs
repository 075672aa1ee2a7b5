//! What we assume of Zoom's replies.

use serde_json::Value;

use super::endpoints::{
    HISTORY_REPORT, HOST_REPORT, HOSTS_REPORT, INSTANCES, MEETING, MEETINGS, PARTICIPANTS,
    PAST_MEETING, PROFILE, RECORDING, RECORDINGS, REPORTED_PARTICIPANTS, USERS, WEBINAR, WEBINARS,
};
use crate::provider::shape::Shape::{
    Code, Count, Date, Flag, List, Number, Object, Page, QuotableCode, Text, TextOrNumber, Time,
    TimeZone, Word,
};
use crate::provider::shape::{Field, Shape, Shapes, optional, required, required_unless};

pub const SHAPES: Shapes = &[
    (PROFILE.what, USER),
    (USERS.what, Page(&page("users", &USER))),
    (MEETINGS.what, Page(&page("meetings", &SCHEDULED))),
    (MEETING.what, SCHEDULED),
    (WEBINARS.what, Page(&page("webinars", &SCHEDULED))),
    (WEBINAR.what, SCHEDULED),
    (INSTANCES.what, Page(&page("meetings", &INSTANCE))),
    (PAST_MEETING.what, PAST),
    (PARTICIPANTS.what, Page(&page("participants", &PARTICIPANT))),
    (REPORTED_PARTICIPANTS.what, Page(&page("participants", &PARTICIPANT))),
    (HISTORY_REPORT.what, Page(&page("history_meetings", &HISTORY_ROW))),
    (HOSTS_REPORT.what, Page(&page("users", &Object(&[required("id", Text)])))),
    (HOST_REPORT.what, Page(&page("meetings", &PAST))),
    (RECORDINGS.what, Page(&page("meetings", &RECORDED))),
    (RECORDING.what, RECORDED),
];

const fn page(key: &'static str, row: &'static Shape) -> [Field; 7] {
    [
        required_unless(key, List(row), |page| page["total_records"] == 0 || has_only_paging(page)),
        optional("next_page_token", Text),
        optional("total_records", Count),
        optional("page_size", Count),
        optional("page_count", Count),
        optional("from", Date),
        optional("to", Date),
    ]
}

/// The history report has no total, so that is all there is to an empty page of it.
fn has_only_paging(page: &Value) -> bool {
    let mut values = page.as_object().into_iter().flat_map(|members| members.values());
    page["total_records"].is_null() && page["page_size"].is_number() && !values.any(Value::is_array)
}

const TYPES: &[i64] = &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 99];

const USER: Shape = Object(&[
    required("id", Text),
    required("email", Text),
    optional("first_name", Text),
    optional("last_name", Text),
    optional("display_name", Text),
    optional("timezone", TimeZone),
    optional("account_id", Text),
    optional("pmi", Number),
    optional("created_at", Time),
    optional("user_created_at", Time),
    required("type", Code(&[1, 2, 4, 99])),
    optional("status", Word(&["active", "inactive", "pending"])),
    optional("dept", Text),
]);

/// Other types recur, or have no time at all.
fn is_not_a_one_off(meeting: &Value) -> bool {
    !matches!(meeting["type"].as_i64(), Some(2 | 5))
}

const SCHEDULED: Shape = Object(&[
    required("id", Number),
    required("type", Code(TYPES)),
    required("topic", Text),
    required_unless("start_time", Time, is_not_a_one_off),
    required_unless("duration", Count, is_not_a_one_off),
    optional("timezone", TimeZone),
    optional("host_id", Text),
    optional("pmi", TextOrNumber),
    optional("password", Text),
    optional("recurrence", RECURRENCE),
    optional("occurrences", List(&OCCURRENCE)),
    optional("settings", SETTINGS),
]);

const SETTINGS: Shape = Object(&[
    optional("use_pmi", Flag),
    optional("meeting_invitees", List(&Object(&[required("email", Text)]))),
]);

const RECURRENCE: Shape = Object(&[
    required("type", Code(&[1, 2, 3])),
    optional("repeat_interval", Count),
    optional("weekly_days", Text),
    optional("monthly_day", Count),
    optional("monthly_week", Count),
    optional("monthly_week_day", Count),
    optional("end_times", Count),
    optional("end_date_time", Time),
]);

const OCCURRENCE: Shape = Object(&[
    required("occurrence_id", Text),
    required_unless("start_time", Time, |occurrence| occurrence["status"] == "deleted"),
    optional("duration", Count),
    optional("status", Word(&["available", "deleted"])),
]);

const INSTANCE: Shape = Object(&[required("uuid", Text), required("start_time", Time)]);

const PAST: Shape = Object(&[
    required("uuid", Text),
    required("id", Number),
    optional("type", Code(TYPES)),
    required("topic", Text),
    required("start_time", Time),
    required("end_time", Time),
    optional("duration", Count),
    optional("participants_count", Count),
    optional("host_id", Text),
]);

const HISTORY_ROW: Shape = Object(&[
    required("meeting_uuid", Text),
    required("meeting_id", TextOrNumber),
    required("type", Word(&["Meeting", "Webinar"])),
    required("topic", Text),
    required("host_email", Text),
    required("start_time", Time),
    required("end_time", Time),
    optional("duration", Count),
    optional("participants", Count),
]);

const PARTICIPANT: Shape = Object(&[
    optional("id", Text),
    optional("participant_user_id", Text),
    required("name", Text),
    optional("user_email", Text),
    required("join_time", Time),
    required("leave_time", Time),
    required("duration", Count),
    optional("status", Word(&["in_meeting", "in_waiting_room"])),
]);

const RECORDED: Shape = Object(&[
    required("uuid", Text),
    optional("type", QuotableCode(TYPES)),
    required("topic", Text),
    required("start_time", Time),
    optional("host_id", Text),
    optional("total_size", Count),
    optional("recording_count", Count),
    optional("share_url", Text),
    required_unless("recording_files", List(&FILE), |it| it["recording_count"] == 0),
    optional("participant_audio_files", List(&FILE)),
]);

const FILE_TYPES: &[&str] =
    &["MP4", "M4A", "CHAT", "CHAT_MESSAGE", "TRANSCRIPT", "CC", "CSV", "TB", "TIMELINE", "SUMMARY"];

const FILE: Shape = Object(&[
    optional("id", Text),
    required("file_type", Word(FILE_TYPES)),
    optional("file_extension", Word(&["MP4", "M4A", "TXT", "VTT", "CSV", "JSON", "JPG"])),
    optional("file_size", Count),
    optional("recording_start", Time),
    optional("status", Word(&["completed", "processing"])),
    required_unless("download_url", Text, |file| {
        file["file_path"].is_string() || file["file_type"] == "" || file["status"] == "processing"
    }),
    optional("play_url", Text),
]);
