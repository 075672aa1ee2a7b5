//! What we assume of BlueJeans's replies.

use serde_json::Value;

use crate::provider::shape::Shape::{
    Count, EpochMilliseconds, Flag, List, Number, Object, Text, TextOrNumber, TimeZone, Word,
};
use crate::provider::shape::{Shape, Shapes, optional, required, required_unless};

pub const SHAPES: Shapes = &[
    ("reading the profile", USER),
    ("reading the personal room", ROOM),
    ("reading the enterprise profile", ENTERPRISE),
    ("listing scheduled meetings", List(&SCHEDULED)),
    ("reading a scheduled meeting", SCHEDULED),
    ("listing history", List(&PAST)),
    ("reading a past meeting", PAST),
    ("listing recordings", List(&RECORDING)),
    ("reading a recording", RECORDING),
    ("getting a download link", CONTENT),
];

const USER: Shape = Object(&[
    required("id", Number),
    required("emailId", Text),
    optional("firstName", Text),
    optional("lastName", Text),
    optional("username", Text),
    optional("timezone", TimeZone),
    optional("dateJoined", EpochMilliseconds),
]);

const ROOM: Shape = Object(&[
    required("numericMeetingId", TextOrNumber),
    optional("title", Text),
    optional("description", Text),
    optional("timezone", TimeZone),
    optional("addAttendeePasscode", Flag),
    optional("attendeePasscode", Text),
]);

const ENTERPRISE: Shape = Object(&[optional("enterprise", TextOrNumber)]);

fn is_timeless(meeting: &Value) -> bool {
    meeting["timelessMeeting"] == true
}

const SCHEDULED: Shape = Object(&[
    required("id", Number),
    required("numericMeetingId", Text),
    required("title", Text),
    required_unless("start", EpochMilliseconds, is_timeless),
    required_unless("end", EpochMilliseconds, is_timeless),
    optional("timezone", TimeZone),
    optional("timelessMeeting", Flag),
    optional("endlessMeeting", Flag),
    optional("deleted", Flag),
    optional("parentMeetingId", TextOrNumber),
    optional("attendeePasscode", Text),
    optional("attendees", List(&Object(&[required("email", Text)]))),
    optional("recurrencePattern", RECURRENCE),
]);

const MONTHS: &[&str] = &[
    "NONE",
    "JANUARY",
    "FEBRUARY",
    "MARCH",
    "APRIL",
    "MAY",
    "JUNE",
    "JULY",
    "AUGUST",
    "SEPTEMBER",
    "OCTOBER",
    "NOVEMBER",
    "DECEMBER",
];

const RECURRENCE: Shape = Object(&[
    optional("recurrenceType", Word(&["NONE", "DAILY", "WEEKLY", "MONTHLY", "YEARLY"])),
    optional("frequency", Count),
    optional("daysOfWeekMask", Count),
    optional("dayOfMonth", Count),
    optional("weekOfMonth", Word(&["NONE", "FIRST", "SECOND", "THIRD", "FOURTH", "FIFTH", "LAST"])),
    optional("monthOfYear", Word(MONTHS)),
    optional("recurrenceCount", Count),
    optional("endDate", EpochMilliseconds),
]);

const PAST: Shape = Object(&[
    required("meetingGuid", Text),
    optional("meetingNumericId", TextOrNumber),
    optional("title", Text),
    required("startTime", EpochMilliseconds),
    required("endTime", EpochMilliseconds),
    optional("maxParticipantCount", Count),
    optional("participantList", List(&PARTICIPANT)),
]);

const PARTICIPANT: Shape = Object(&[
    required("endpointName", Text),
    optional("email", Text),
    required("joinTime", EpochMilliseconds),
    required("disconnectTime", EpochMilliseconds),
    optional("deviceType", Text),
    optional("isModerator", Flag),
]);

/// The only status that is attested, and the one that we take any other for.
const STATUS: Shape = Word(&["PROCESSED", "PROCESSING"]);

const RECORDING: Shape = Object(&[
    required("recordingEntityId", TextOrNumber),
    optional("meetingGuid", Text),
    required("recordingName", Text),
    required_unless("created", EpochMilliseconds, |it| !it["lastRecordingDate"].is_null()),
    optional("lastRecordingDate", TextOrNumber),
    optional("totalSize", Count),
    optional("chapterCount", Count),
    optional("aggregatedStatus", STATUS),
    optional("recordingChapters", List(&CHAPTER)),
]);

const CHAPTER: Shape = Object(&[
    required_unless("compositeContentId", TextOrNumber, |chapter| {
        chapter["compositeContentStatus"] != "PROCESSED"
    }),
    optional("compositeContentStatus", STATUS),
    optional("totalSize", Count),
]);

const LEVEL: Shape =
    Object(&[optional("file", Text), optional("height", Count), optional("bitrate", Count)]);

const CONTENT: Shape = Object(&[
    required_unless("contentUrl", Text, |it| it["contentProperties"]["levels"][0].is_object()),
    optional("contentSize", Count),
    optional("contentProperties", Object(&[optional("levels", List(&LEVEL))])),
]);
