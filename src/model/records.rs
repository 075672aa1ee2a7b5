//! What a provider knows, in the shape of the tables. Unknown is `None`, never `""` or 0.
//!
//! Each `raw` is the provider's JSON, less secrets and less what child records hold.

use secrecy::SecretString;
use serde::Serialize;

use super::{Kind, Licence, Status, Timestamp};

/// A user's account at a provider.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Profile {
    /// The provider's id for the user.
    pub source_id: String,
    pub email: Option<String>,
    pub name: Option<String>,
    pub timezone: Option<String>,
    /// The enterprise or account that the user belongs to.
    pub account_id: Option<String>,
    /// The number of the user's personal meeting room.
    pub room_number: Option<String>,
    /// When the account was opened.
    pub created_at: Option<Timestamp>,
    pub(crate) licence: Option<Licence>,
    pub(crate) department: Option<String>,
    /// Why part of the profile could not be read, if so.
    pub(crate) gap: Option<String>,
    pub raw: String,
}

/// When one occurrence of a meeting starts and ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Span {
    pub starts_at: Timestamp,
    pub ends_at: Option<Timestamp>,
}

/// A one-off meeting, a series, or one changed occurrence of a series.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ScheduledMeeting {
    /// The provider's id for the meeting.
    pub source_id: String,
    /// The number that people join with.
    pub meeting_number: Option<String>,
    pub title: Option<String>,
    pub starts_at: Option<Timestamp>,
    pub ends_at: Option<Timestamp>,
    pub timezone: Option<String>,
    /// An RFC 5545 recurrence rule, for a series.
    pub rrule: Option<String>,
    /// The series of which this meeting replaces one occurrence.
    pub parent_source_id: Option<String>,
    /// E-mail addresses.
    pub invitees: Vec<String>,
    /// From the first occurrence up to a year from now.
    #[serde(skip)]
    pub occurrences: Vec<Span>,
    /// The provider's ids for `occurrences`, by position. Those past its end have none.
    #[serde(skip)]
    pub(crate) occurrence_ids: Vec<Option<String>>,
    /// The ids of the occurrences that the provider says are cancelled.
    #[serde(skip)]
    pub(crate) cancelled_occurrence_ids: Vec<String>,
    /// If the provider was asked only for the occurrences from some time on, that time.
    /// [`Timestamp::END`] marks a reply that lacks the times it should have.
    #[serde(skip)]
    pub(crate) occurrences_from: Option<Timestamp>,
    #[serde(skip)]
    pub cancelled: bool,
    /// The provider says that it has run its course.
    #[serde(skip)]
    pub(crate) expired: bool,
    #[serde(skip)]
    pub(crate) kind: Kind,
    /// The provider's id for the host, where the reply names one.
    #[serde(skip)]
    pub(crate) host_id: Option<String>,
    /// What attendees enter to join. It is never stored or serialised.
    #[serde(skip)]
    pub passcode: Option<SecretString>,
    #[serde(skip)]
    pub raw: String,
}

/// A meeting that took place.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PastMeeting {
    /// The provider's id for this one instance.
    pub source_id: String,
    pub meeting_number: Option<String>,
    pub title: Option<String>,
    pub started_at: Option<Timestamp>,
    pub ended_at: Option<Timestamp>,
    pub duration_seconds: Option<i64>,
    pub participant_count: Option<i64>,
    pub participants: Vec<Participant>,
    #[serde(skip)]
    pub(crate) kind: Kind,
    /// The provider's id for the host, where the reply names one.
    #[serde(skip)]
    pub(crate) host_id: Option<String>,
    /// The provider's id for the occurrence that this was held for, where the reply names one.
    #[serde(skip)]
    pub(crate) occurrence_id: Option<String>,
    /// The participants may still arrive or change, so they are to be asked for again.
    #[serde(skip)]
    pub(crate) unfinished: bool,
    #[serde(skip)]
    pub raw: String,
}

impl PastMeeting {
    /// One of which only the id is known. Saved over a stored row, it changes none of its values.
    pub(crate) fn unknown(source_id: &str, kind: Kind) -> Self {
        Self {
            source_id: source_id.into(),
            meeting_number: None,
            title: None,
            started_at: None,
            ended_at: None,
            duration_seconds: None,
            participant_count: None,
            participants: Vec::new(),
            kind,
            host_id: None,
            occurrence_id: None,
            unfinished: false,
            raw: String::new(),
        }
    }
}

/// One connection to a meeting. A person who rejoins has several.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Participant {
    pub name: Option<String>,
    pub email: Option<String>,
    pub joined_at: Option<Timestamp>,
    pub left_at: Option<Timestamp>,
    pub duration_seconds: Option<i64>,
    pub device: Option<String>,
    pub is_moderator: Option<bool>,
    /// This connection was spent in the waiting room.
    pub in_waiting_room: bool,
    /// The provider's id for the person, not for the connection, if they were signed in.
    #[serde(skip)]
    pub(crate) person_id: Option<String>,
    #[serde(skip)]
    pub raw: String,
}

/// The recording of one meeting.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Recording {
    /// The provider's id for the recording.
    pub source_id: String,
    /// The [`PastMeeting::source_id`] of what was recorded.
    pub meeting_source_id: Option<String>,
    pub title: Option<String>,
    pub recorded_at: Option<Timestamp>,
    pub size_bytes: Option<i64>,
    pub status: Status,
    pub files: Vec<RecordingFile>,
    /// `files` is known to be all that the provider has, so one that it lacks is deleted.
    pub(crate) has_all_files: bool,
    /// Of what was recorded.
    pub(crate) kind: Kind,
    /// The provider's id for the owner, where the reply names one.
    pub(crate) host_id: Option<String>,
    pub raw: String,
}

/// A chapter, audio track, transcript or other part of a recording.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RecordingFile {
    /// The provider's id for the file, or one made from its kind and time if it has none.
    pub source_id: String,
    /// Such as `video`, `audio`, `transcript` or `chat`.
    pub kind: Option<String>,
    /// The file name's ending, without the dot.
    pub extension: Option<String>,
    pub status: Status,
    pub size_bytes: Option<i64>,
    /// Present where the provider sends links along with the recording.
    pub link: Option<Link>,
    pub raw: String,
}

/// Where a file can be fetched.
#[derive(Clone)]
#[non_exhaustive]
pub struct Link {
    pub download_url: String,
    /// The expiry that the URL itself states, if any.
    pub expires_at: Option<Timestamp>,
    /// The download needs the user's access token. Otherwise the URL is signed, and expires.
    pub needs_token: bool,
    /// A page that plays the file in a browser.
    pub browser_url: Option<String>,
    /// The size of the file behind this link.
    pub size_bytes: Option<i64>,
}

/// Leaves out the URLs, which grant access to the file.
impl std::fmt::Debug for Link {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Link").field("expires_at", &self.expires_at).finish_non_exhaustive()
    }
}
