//! What we assume of Webex's replies.

use super::calls;
use crate::provider::shape::Shape::{Count, Flag, List, Object, Page, Text, Time, TimeZone, Word};
use crate::provider::shape::{Field, Shape, Shapes, optional, required, required_unless};

pub const SHAPES: Shapes = &[
    (calls::PROFILE, PERSON),
    (calls::ROOM, Object(&[required("telephony", Object(&[required("accessCode", Text)]))])),
    (calls::SERIES, Page(&page(&MEETING))),
    (calls::OCCURRENCES, Page(&page(&MEETING))),
    (calls::INVITEES, Page(&page(&Object(&[required("email", Text)])))),
    (calls::MEETING, MEETING),
    (calls::HISTORY, Page(&page(&MEETING))),
    (calls::PAST_MEETING, MEETING),
    (calls::PARTICIPANTS, Page(&page(&PARTICIPANT))),
    (calls::NUMBER, Object(&[optional("meetingNumber", Text)])),
    (calls::RECORDINGS, Page(&page(&RECORDING))),
    (calls::RECORDING, RECORDING),
];

const fn page(row: &'static Shape) -> [Field; 1] {
    [required("items", List(row))]
}

const PERSON: Shape = Object(&[
    required("id", Text),
    required("emails", List(&Text)),
    optional("displayName", Text),
    optional("firstName", Text),
    optional("lastName", Text),
    optional("orgId", Text),
    optional("timezone", TimeZone),
    optional("department", Text),
    required("created", Time),
]);

const STATES: &[&str] =
    &["active", "scheduled", "ready", "lobby", "inProgress", "ended", "missed", "expired"];

const MEETING: Shape = Object(&[
    required("id", Text),
    required("meetingType", Word(&["meetingSeries", "scheduledMeeting", "meeting"])),
    required_unless("meetingSeriesId", Text, |meeting| {
        meeting["meetingType"] != "scheduledMeeting"
            || meeting["scheduledType"] == "personalRoomMeeting"
    }),
    optional("scheduledMeetingId", Text),
    required_unless("meetingNumber", Text, |meeting| meeting["meetingType"] == "meeting"),
    optional("scheduledType", Word(&["meeting", "webinar", "personalRoomMeeting"])),
    required("state", Word(STATES)),
    required("title", Text),
    required("start", Time),
    required("end", Time),
    optional("recurrence", Text),
    required_unless("hostUserId", Text, |meeting| meeting["hostEmail"].is_string()),
    optional("hostEmail", Text),
    optional("password", Text),
]);

const PARTICIPANT: Shape = Object(&[
    required("displayName", Text),
    optional("email", Text),
    optional("host", Flag),
    optional("coHost", Flag),
    optional("state", Word(&["lobby", "end", "joined", "breakoutSession"])),
    required_unless("joinedTime", Time, |person| person["devices"].is_array()),
    required_unless("leftTime", Time, |person| person["devices"].is_array()),
    optional("devices", List(&DEVICE)),
]);

const DEVICE: Shape = Object(&[
    optional("deviceType", Text),
    required("joinedTime", Time),
    required("leftTime", Time),
    optional("durationSecond", Count),
]);

const RECORDING: Shape = Object(&[
    required("id", Text),
    optional("meetingId", Text),
    required("topic", Text),
    required("createTime", Time),
    optional("timeRecorded", Time),
    required("playbackUrl", Text),
    optional("format", Word(&["MP4", "ARF", "UPLOADED"])),
    optional(
        "serviceType",
        Word(&["MeetingCenter", "EventCenter", "TrainingCenter", "SupportCenter"]),
    ),
    optional("sizeBytes", Count),
    required("shareToMe", Flag),
    optional("status", Word(&["available", "deleted", "purged"])),
    optional("temporaryDirectDownloadLinks", LINKS),
]);

const LINKS: Shape = Object(&[
    optional("recordingDownloadLink", Text),
    optional("audioDownloadLink", Text),
    optional("transcriptDownloadLink", Text),
    required("expiration", Time),
]);
