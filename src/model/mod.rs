//! Provider-neutral records and ids.

mod addresses;
mod exclusions;
pub mod matching;
pub mod merging;
pub mod people;
mod records;
pub mod recurrence;
pub mod rescheduling;
mod subject;
mod time;
mod user;
mod withheld;
mod words;

pub use exclusions::Exclusions;
pub use records::{
    Link, Participant, PastMeeting, Profile, Recording, RecordingFile, ScheduledMeeting, Span,
};
pub use subject::Subject;
pub use time::{DAY, HOUR, MINUTE, Timestamp};
pub use user::User;
pub use withheld::Withheld;
pub use words::{ConnectedBy, Kind, Licence, Outcome, Status, Stream, UserState};
