//! How Webex names series, occurrences and devices. Tests use these to say what they expect.

use chrono::TimeDelta;

use crate::sample::webex_id;
use crate::{FileKind, Kind, Meeting, Occurrence, Participant, PastMeeting, Recording, User};

/// A personal room is in use at all hours, so only a meeting this near to a booking belongs to it.
const NEAR_A_BOOKING: TimeDelta = TimeDelta::minutes(30);

impl User {
    /// Whether the meeting is booked in the personal room, which Webex lists only as an occurrence.
    pub fn is_in_room(&self, meeting: &Meeting) -> bool {
        meeting.number == self.room_number
    }

    /// The Webex id of the meeting's series.
    pub fn series_id(&self, meeting: &Meeting) -> String {
        if self.is_in_room(meeting) {
            return webex_id(&meeting.id.to_string());
        }
        webex_id(&meeting.number)
    }

    /// The Webex id of an occurrence, which a move does not change.
    pub fn occurrence_id(&self, meeting: &Meeting, occurrence: &Occurrence) -> String {
        format!("{}_{}", self.series_id(meeting), occurrence.planned.format("%Y%m%dT%H%M%SZ"))
    }

    /// The size that the user's provider gives a recording. Webex counts only the video.
    pub fn reported_size(&self, recording: &Recording) -> u64 {
        let counted = recording
            .files
            .iter()
            .filter(|file| self.kind != Kind::Webex || file.kind == FileKind::Video);
        counted.filter(|file| file.ready).map(|file| file.size).sum()
    }

    /// The occurrence that a past meeting was: the nearest that has its number.
    pub(super) fn held_as(&self, past: &PastMeeting) -> Option<(&Meeting, Occurrence)> {
        let distance = |it: &Occurrence| (it.start - past.start).abs();
        let limit = past.start + TimeDelta::days(31);
        let candidates =
            self.meetings.iter().filter(|it| it.number == past.number).flat_map(|meeting| {
                meeting
                    .occurrences()
                    .take_while(move |it| it.planned < limit)
                    .map(move |it| (meeting, it))
            });
        candidates
            .filter(|(meeting, it)| !self.is_in_room(meeting) || distance(it) <= NEAR_A_BOOKING)
            .min_by_key(|(_, it)| distance(it))
    }
}

impl Participant {
    /// The Webex `deviceType`. A guest is listed without devices.
    pub fn webex_device(&self) -> Option<&'static str> {
        self.email.as_ref().map(|_| if self.in_browser { "browser" } else { "mac" })
    }
}
