//! The words for what there is to do.

use crate::model::{Stream, Subject};
use crate::provider::Priority;

/// How a pass came about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The daemon's: it respects every back-off, and is full where `schedule.full` is due.
    Scheduled,
    /// Someone asked, so every back-off is ignored.
    Now,
    /// As `Now`, listing and fetching everything again.
    Full,
}

/// How much of a stream a run lists. The two can run side by side, so that what is new never
/// waits for a long listing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Depth {
    /// From a little before the last run. A stream with no dates is always read this way.
    Recent,
    Complete,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Work {
    Pull(Stream, Depth),
    RenewLinks,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    pub work: Work,
    pub priority: Priority,
}

/// A subject's runs. Each stage begins when the one before it has ended.
pub struct Job {
    pub subject: Subject,
    pub provider: &'static str,
    /// Names the rate limit that it counts against.
    pub limit: String,
    pub stages: Vec<Vec<Step>>,
}

/// The lock that keeps a run from overlapping itself, in this process or another.
pub fn lock_name(subject: Subject, stream: Stream) -> String {
    format!("{}-{}", prefix(subject), stream.as_str())
}

impl Work {
    pub fn lock_name(self, subject: Subject) -> String {
        match self {
            Self::Pull(stream, Depth::Recent) => lock_name(subject, stream),
            Self::Pull(stream, Depth::Complete) => lock_name(subject, stream) + "-complete",
            Self::RenewLinks => format!("{}-links", prefix(subject)),
        }
    }
}

fn prefix(subject: Subject) -> String {
    match subject {
        Subject::User(id) => format!("user-{id}"),
        Subject::Account(provider) => format!("account-{provider}"),
    }
}
