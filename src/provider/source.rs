//! The data that a provider gives. Implementations map its wire format to the model and store
//! nothing. A call fails with [`ErrorKind::NotFound`] only if the provider itself says so.

use async_trait::async_trait;
use url::Url;

use super::error::{Error, ErrorKind, Result};
use super::facts::Day;
use super::listing::{Host, Listed, Pages, Query, Reach};
use super::session::Session;
use crate::model::{Kind, Link, PastMeeting, Profile, Recording, ScheduledMeeting, Timestamp};

/// Names the one item to fetch.
pub struct Ask<T> {
    pub id: String,
    pub kind: Kind,
    /// As much of it as its listing held, which need not be asked for again.
    pub part: Option<Box<T>>,
    /// A listing has shown it, now or earlier. Otherwise its id is only a guess or an event's.
    pub seen: bool,
    /// It is stored, and is fetched again only in case it has changed.
    pub is_recheck: bool,
}

pub struct Fetched<T> {
    pub item: T,
    /// Why part of it could not be had, if so.
    pub gap: Option<Error>,
    /// The digest that a listing gives the item as it now is, if that can be told.
    pub digest: Option<String>,
    /// Its host, where the reply names them but the item has no `host_id`.
    pub host: Option<Host>,
}

impl<T> From<T> for Fetched<T> {
    fn from(item: T) -> Self {
        Self { item, gap: None, digest: None, host: None }
    }
}

#[derive(Clone, Copy)]
pub struct ScheduleQuery {
    /// Also ask for webinars, where those take a request of their own.
    pub webinars: bool,
    /// For a provider that lists its schedule by date. `None` is all that it has.
    pub since: Option<Timestamp>,
    /// Of the user.
    pub created_at: Option<Timestamp>,
}

/// One user's data, whether the session has their own grant or their account's token.
#[async_trait]
pub trait Source: Send + Sync {
    async fn profile(&self, session: &Session) -> Result<Profile>;

    async fn list_scheduled(
        &self,
        session: &Session,
        query: ScheduleQuery,
    ) -> Result<Vec<Listed<ScheduledMeeting>>>;
    async fn scheduled(
        &self,
        session: &Session,
        ask: Ask<ScheduledMeeting>,
    ) -> Result<ScheduledMeeting>;

    /// The same, but a meeting whose invitees are refused comes without them, and with that gap.
    async fn scheduled_or_part(
        &self,
        session: &Session,
        ask: Ask<ScheduledMeeting>,
    ) -> Result<Fetched<ScheduledMeeting>> {
        self.scheduled(session, ask).await.map(Fetched::from)
    }

    async fn list_history(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<PastMeeting>,
    ) -> Result<Reach>;
    async fn past_meeting(
        &self,
        session: &Session,
        ask: Ask<PastMeeting>,
    ) -> Result<Fetched<PastMeeting>>;

    async fn list_recordings(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<Recording>,
    ) -> Result<Reach>;
    async fn recording(&self, session: &Session, id: &str) -> Result<Recording>;

    /// A fresh link to one finished file of a recording.
    async fn link(&self, session: &Session, recording: &str, file: &str) -> Result<Link> {
        let files = self.recording(session, recording).await?.files;
        let found = files.into_iter().find(|found| found.source_id == file);
        let absent = || Error::new(ErrorKind::NotFound, "the recording has no link for this file");
        found.and_then(|found| found.link).ok_or_else(absent)
    }

    /// Whether a download from `url` may carry the session's token.
    fn owns(&self, _url: &Url) -> bool {
        false
    }
}

/// Someone who belongs to an account.
pub struct Member {
    pub profile: Profile,
    pub active: bool,
}

/// The listings that span all of an account's hosts. Each entry names its host. One that fails
/// with [`ErrorKind::NotCovered`] is made for each member instead.
#[async_trait]
pub trait AccountSource: Send + Sync {
    /// About how many requests such a day takes, in each class that the provider limits.
    fn requests_in(&self, day: &Day) -> [(&'static str, f64); 3];
    /// Everyone, active or deactivated.
    async fn members(&self, session: &Session) -> Result<Vec<Member>>;
    async fn list_all_history(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<PastMeeting>,
    ) -> Result<Reach>;
    async fn list_all_recordings(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<Recording>,
    ) -> Result<Reach>;
}
