//! Every way in which traffic may differ from the descriptions, with what attests it.

use meetsync::sandbox::Kind::{self, BlueJeans, Webex, Zoom};
use serde_json::Value;

/// What a checker found wrong with a field or a parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    Undeclared,
    Missing,
    Type,
    Value,
}

/// Whether the flaw is attested. `place` is the path template, then `.field` or `?parameter`.
pub fn is_attested(kind: Kind, place: &str, flaw: Flaw, value: &Value) -> bool {
    let at = |endings: &[&str]| endings.iter().any(|ending| place.ends_with(ending));
    match (kind, flaw) {
        // The captures: many fields are null, and `marketoId` is a number.
        (BlueJeans, Flaw::Type) => value.is_null() || at(&[".marketoId"]) && value.is_number(),
        (BlueJeans, Flaw::Undeclared) => {
            // The captured meeting.
            at(&[".deleted", ".sequenceNumber", ".advancedMeetingOptions.waitingRoomEnabled"])
                // The guide's reply to a registration.
                || at(&["/developer_applications.client_id", "/developer_applications.client_secret"])
                // The notes: an error has a `code`, and one client sent `expiry` in the query.
                || at(&["(error).code", "/cms/{content_id}?expiry"])
        }
        // The guide asks for the numbers with no parameters.
        (BlueJeans, Flaw::Missing) => at(&["/numbers?ip", "/numbers?country"]),
        // The notes: a recording's `type` is a number.
        (Zoom, Flaw::Type) => {
            // The account's list is described as of 2021; the captured entries have a numeric `id`.
            at(&[
                "/recordings.type",
                "/recordings.meetings.type",
                "{accountId}/recordings.meetings.id",
            ]) && value.is_number()
        }
        // The notes: its dates are those of a user's list, though described with a time.
        (Zoom, Flaw::Value) if place.starts_with("/accounts/") && at(&["from", "to"]) => true,
        (Zoom, Flaw::Value) => {
            // The notes: unfinished files, and TIMELINE files.
            at(&[".file_type"]) && (value == "" || value == "TIMELINE")
                // The field's own text allows a list of days, which its enum does not.
                || at(&[".weekly_days"]) && value.as_str().is_some_and(is_day_list)
        }
        // The description's example of a series, and the captured one.
        (Webex, Flaw::Missing) => at(&["/meetings.items.meetingSeriesId"]),
        (Webex, Flaw::Undeclared) => {
            // The notes: a page's link is opaque, and one path serves all three kinds of meeting.
            at(&["?cursor"])
                || place.starts_with("/meetings/{meetingId}")
                    && at(&[
                        ".meetingSeriesId",
                        ".scheduledMeetingId",
                        ".isModified",
                        ".hasRecording",
                    ])
        }
        _ => false,
    }
}

fn is_day_list(days: &str) -> bool {
    days.split(',').all(|day| matches!(day.parse(), Ok(1..=7)))
}
