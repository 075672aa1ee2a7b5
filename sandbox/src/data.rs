//! What the providers hold, in one form for all. Times are whole seconds.

use serde_json::{Map, Value};

use super::Recurrence;
use super::time::Time;

/// A provider.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    BlueJeans,
    Zoom,
    Webex,
}

impl Kind {
    /// The provider's name in URLs and configuration.
    pub fn name(self) -> &'static str {
        match self {
            Self::BlueJeans => "bluejeans",
            Self::Zoom => "zoom",
            Self::Webex => "webex",
        }
    }
}

/// A user and everything that they host.
#[derive(Clone, Debug, PartialEq)]
pub struct User {
    pub kind: Kind,
    pub id: String,
    pub email: String,
    pub name: String,
    pub timezone: String,
    /// The id of the BlueJeans enterprise, the Zoom account or the Webex organisation.
    pub account: String,
    pub created: Time,
    pub room_number: String,
    pub room_passcode: String,
    /// Merged over the JSON of the BlueJeans personal meeting.
    pub room_extra: Map<String, Value>,
    pub meetings: Vec<Meeting>,
    pub history: Vec<PastMeeting>,
    pub recordings: Vec<Recording>,
    /// On a free plan Zoom refuses past meetings and recordings, and Webex recordings.
    pub free_plan: bool,
    /// Scopes that this user's tokens lack, whatever was asked for.
    pub withheld_scopes: Vec<String>,
    /// Merged over the JSON of the profile.
    pub extra: Map<String, Value>,
}

impl User {
    pub(super) fn first_and_last_name(&self) -> (&str, &str) {
        self.name.split_once(' ').unwrap_or((&self.name, ""))
    }

    pub(super) fn username(&self) -> &str {
        self.email.split('@').next().unwrap_or_default()
    }

    pub(super) fn file(&self, id: u64) -> Option<(&Recording, &File)> {
        self.recordings.iter().find_map(|recording| {
            let file = recording.files.iter().find(|file| file.id == id)?;
            Some((recording, file))
        })
    }
}

/// A scheduled meeting, or a series with the times of its first occurrence.
#[derive(Clone, Debug, PartialEq)]
pub struct Meeting {
    pub id: u64,
    /// What participants dial. On Zoom it equals `id`. On Webex, the host's `room_number`
    /// makes it a scheduled personal-room meeting.
    pub number: String,
    pub title: String,
    pub start: Time,
    pub end: Time,
    pub timezone: String,
    pub invitees: Vec<String>,
    pub passcode: String,
    pub recurrence: Option<Recurrence>,
    pub cancelled: bool,
    pub created: Time,
    /// Merged over the JSON. A BlueJeans PUT replaces it with the fields that it sent.
    pub extra: Map<String, Value>,
}

/// A meeting that took place.
#[derive(Clone, Debug, PartialEq)]
pub struct PastMeeting {
    /// The BlueJeans `meetingGuid` or the Zoom instance UUID.
    pub id: String,
    pub number: String,
    pub title: String,
    pub start: Time,
    pub end: Time,
    pub participants: Vec<Participant>,
    /// Merged over the JSON.
    pub extra: Map<String, Value>,
}

/// One connection to a meeting: a person who rejoins has several.
#[derive(Clone, Debug, PartialEq)]
pub struct Participant {
    pub name: String,
    pub email: Option<String>,
    pub joined: Time,
    pub left: Time,
    /// Zoom does not report it.
    pub moderator: bool,
    /// Zoom does not report it.
    pub in_browser: bool,
    /// Merged over Zoom's JSON: the `id` of an outsider, say, or a waiting room's `status`.
    pub extra: Map<String, Value>,
}

impl Participant {
    /// An ordinary attendee on the desktop application.
    pub fn new(name: &str, email: Option<&str>, joined: Time, left: Time) -> Self {
        Self {
            name: name.to_owned(),
            email: email.map(str::to_owned),
            joined,
            left,
            moderator: false,
            in_browser: false,
            extra: Map::new(),
        }
    }

    /// The BlueJeans `deviceType`.
    pub fn device(&self) -> &'static str {
        if self.in_browser { "WebRTC" } else { "Carmel" }
    }
}

/// The recording of a past meeting.
#[derive(Clone, Debug, PartialEq)]
pub struct Recording {
    /// The BlueJeans `recordingEntityId` or the Zoom instance UUID.
    pub id: String,
    /// The id of the past meeting.
    pub meeting: String,
    pub number: String,
    pub title: String,
    pub start: Time,
    pub end: Time,
    pub passcode: String,
    pub files: Vec<File>,
    /// Webex only: whether it is in the recycle bin.
    pub binned: bool,
    /// Webex only: whether its host chose "Prevent downloading".
    pub downloads_prevented: bool,
    /// Merged over the JSON.
    pub extra: Map<String, Value>,
}

impl Recording {
    /// The total size that the provider reports: that of the finished files.
    pub fn size(&self) -> u64 {
        self.files.iter().filter(|file| file.ready).map(|file| file.size).sum()
    }
}

/// A BlueJeans chapter, a Zoom recording file, or what a Webex link leads to.
#[derive(Clone, Debug, PartialEq)]
pub struct File {
    pub id: u64,
    pub kind: FileKind,
    pub size: u64,
    pub ready: bool,
    pub start: Time,
    pub end: Time,
    /// Merged over Zoom's JSON: another `file_type`, say, or a `file_size` that is off.
    pub extra: Map<String, Value>,
}

/// What a file holds. BlueJeans has only video.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    Video,
    Audio,
    Transcript,
    /// Listed with neither an id nor a size.
    Timeline,
}

impl File {
    /// The content: `size` bytes that depend only on `id` and `kind`.
    pub fn bytes(&self) -> Vec<u8> {
        let mut rng = fastrand::Rng::with_seed(self.id);
        let mut bytes = vec![b' '; self.size as usize];
        match self.kind {
            FileKind::Video | FileKind::Audio => rng.fill(&mut bytes),
            FileKind::Transcript => bytes.fill_with(|| rng.lowercase() as u8),
            FileKind::Timeline => {}
        }
        let header: &[u8] = match self.kind {
            FileKind::Video => b"\0\0\0\x10ftypmp42\0\0\0\0",
            FileKind::Audio => b"\0\0\0\x10ftypM4A \0\0\0\0",
            FileKind::Transcript => b"WEBVTT\n\nNOTE ",
            FileKind::Timeline => b"{\"timeline\":[]}",
        };
        let length = header.len().min(bytes.len());
        bytes[..length].copy_from_slice(&header[..length]);
        bytes
    }
}
