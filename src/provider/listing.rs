//! How a provider hands over a listing.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::mpsc;

use super::error::{Error, Result};
use super::json::Json;
use crate::model::{Kind, Timestamp};
use crate::support::fingerprint;

/// One entry of a listing.
pub struct Listed<T> {
    pub source_id: String,
    /// When the item took place.
    pub at: Option<Timestamp>,
    pub kind: Kind,
    /// An account's listings are told apart by this.
    pub host: Option<Host>,
    /// It is inferred from something else, so there may be no such item.
    pub guessed: bool,
    /// An entry that cannot be read fails alone.
    pub entry: Result<Entry<T>>,
}

/// How much of an item its listing holds.
pub enum Entry<T> {
    Whole(Box<T>),
    /// The item must be asked for.
    Partial {
        /// Handed back to the fetch, and stored if that fails for an item that is new.
        part: Option<Box<T>>,
        /// Changes when the item does. Without one, the listing cannot tell.
        digest: Option<String>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Host {
    Id(String),
    Address(String),
}

/// Trouble in a listing that names no item. It is recorded under a stand-in id.
#[derive(Debug, PartialEq, Eq)]
pub enum Unaskable<'a> {
    /// An entry came without an id.
    Nameless,
    /// The instances of this meeting, one of [`Hints::meeting_ids`], could not be listed.
    Instances(&'a str),
    /// An account's listing lacks this host, by the provider's id for them.
    Host(&'a str),
}

const NAMELESS: &str = "(no id) ";
const INSTANCES: &str = "(meeting) ";
const HOST: &str = "(host) ";

impl<'a> Unaskable<'a> {
    pub fn of(source_id: &'a str) -> Option<Self> {
        let instances = source_id.strip_prefix(INSTANCES).map(Self::Instances);
        let host = source_id.strip_prefix(HOST).map(Self::Host);
        instances.or(host).or(source_id.starts_with(NAMELESS).then_some(Self::Nameless))
    }
}

impl<T> Listed<T> {
    pub fn new(source_id: String, at: Option<Timestamp>, entry: Result<Entry<T>>) -> Self {
        Self { source_id, at, kind: Kind::Meeting, host: None, guessed: false, entry }
    }

    /// Builds an entry so that one malformed item fails alone.
    pub(super) fn read(
        json: Json,
        id_key: &str,
        at: Option<Timestamp>,
        entry: impl FnOnce() -> Result<Entry<T>>,
    ) -> Self {
        match json.required_id(id_key) {
            Ok(source_id) => Self::new(source_id, at, entry()),
            Err(error) => {
                Self::new(format!("{NAMELESS}{}", fingerprint(json.raw(&[]))), at, Err(error))
            }
        }
    }

    pub(super) fn host_refused(host: String, error: Error) -> Self {
        let id = format!("{HOST}{host}");
        Self { host: Some(Host::Id(host)), ..Self::new(id, None, Err(error)) }
    }

    pub(super) fn instances_refused(meeting: &str, error: Error) -> Self {
        Self::new(format!("{INSTANCES}{meeting}"), None, Err(error))
    }
}

impl<T> Entry<T> {
    pub(super) fn whole(item: T) -> Self {
        Self::Whole(Box::new(item))
    }

    pub(super) fn part(item: T, digest: Option<String>) -> Self {
        Self::Partial { part: Some(Box::new(item)), digest }
    }

    pub(super) fn summary(digest: String) -> Self {
        Self::Partial { part: None, digest: Some(digest) }
    }

    pub(super) fn reference() -> Self {
        Self::Partial { part: None, digest: None }
    }
}

pub struct Page<T> {
    pub items: Vec<Listed<T>>,
    /// Where the same query can resume once this page and all before it are stored.
    pub position: Option<String>,
}

/// The sending end of a listing. It waits while the receiver is behind.
pub struct Pages<T>(mpsc::Sender<Page<T>>);

impl<T> Pages<T> {
    pub fn channel() -> (Self, mpsc::Receiver<Page<T>>) {
        let (sender, receiver) = mpsc::channel(1);
        (Self(sender), receiver)
    }

    pub(super) async fn send(&self, items: Vec<Listed<T>>, position: Option<String>) -> Result<()> {
        let sent = self.0.send(Page { items, position }).await;
        sent.map_err(|_| Error::local("the listing was abandoned"))
    }

    /// Waits until the receiver has taken the last page, so that large ones do not pile up.
    pub(super) async fn room(&self) {
        drop(self.0.reserve().await);
    }
}

/// What to list. A provider may give more than is asked, never less.
#[derive(Clone, Default)]
pub struct Query {
    /// `None` is all that the provider has.
    pub since: Option<Timestamp>,
    /// `None` is up to now.
    pub until: Option<Timestamp>,
    /// The next run lists nearly all of this span again, so its end need not be proven.
    pub is_repeated: bool,
    /// From an earlier [`Page`] of this query.
    pub position: Option<String>,
    /// Only the history of this meeting number.
    pub meeting_number: Option<String>,
    /// Only these hosts of an account, unless it is empty.
    pub hosts: Vec<String>,
    pub width: Width,
    pub hints: Hints,
}

/// What is stored that helps a provider with no complete listing.
#[derive(Clone, Default)]
pub struct Hints {
    /// Of the user, or of an account's oldest member.
    pub created_at: Option<Timestamp>,
    /// Scheduled meetings that may have been held since the query's start, and the personal room.
    pub meeting_ids: Vec<String>,
    /// Recorded meetings that history lacks, and when they were recorded.
    pub recorded: Vec<(String, Option<Timestamp>)>,
    /// The provider's ids for an account's members.
    pub members: Vec<String>,
}

/// What a listing that was read to its end can vouch for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reach {
    /// It is whole only from this time, if that is later than the query's start.
    pub from: Option<Timestamp>,
    /// It took much of a daily allowance, so the schedule should not repeat it before then.
    pub rest_until: Option<Timestamp>,
}

impl Reach {
    pub(super) fn from(time: Timestamp) -> Self {
        Self { from: Some(time), rest_until: None }
    }
}

/// How many requests one run should have open. It shrinks while many are under way, which
/// bounds both memory and any one user's share.
#[derive(Clone)]
pub struct Width(Arc<AtomicUsize>);

impl Default for Width {
    fn default() -> Self {
        Self::new(2)
    }
}

impl Width {
    pub fn new(width: usize) -> Self {
        Self(Arc::new(width.into()))
    }

    pub fn get(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    pub fn set(&self, width: usize) {
        self.0.store(width, Ordering::Relaxed);
    }
}
