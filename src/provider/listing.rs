//! How a provider hands over a listing.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::mpsc;

use super::json::Json;
use super::{Error, Result};
use crate::model::Timestamp;
use crate::support::fingerprint;

/// Starts the stand-in id of an entry that came without one.
const NAMELESS: &str = "(no id) ";

/// One entry of a listing.
pub struct Listed<T> {
    pub source_id: String,
    /// When the item took place.
    pub at: Option<Timestamp>,
    pub content: Content<T>,
}

pub enum Content<T> {
    /// The listing holds all of the item.
    Whole(Box<T>),
    /// The item must be asked for, unless it is stored with this same digest.
    Summary(String),
    /// As `Summary`, with as much of the item as is worth storing if asking fails.
    Part(Box<T>, String),
    /// The item must be asked for, and the listing cannot tell whether it changed.
    Reference,
    /// As `Reference`, but inferred from something else, so there may be no such item.
    Guess,
    Bad(Error),
}

impl<T> Listed<T> {
    /// Builds an entry so that one malformed item fails alone.
    pub(super) fn read(
        json: Json,
        id_key: &str,
        at: Option<Timestamp>,
        content: impl FnOnce() -> Result<Content<T>>,
    ) -> Self {
        match json.required_id(id_key) {
            Ok(source_id) => {
                Self { source_id, at, content: content().unwrap_or_else(Content::Bad) }
            }
            Err(error) => {
                let source_id = format!("{NAMELESS}{}", fingerprint(json.raw(&[])));
                Self { source_id, at, content: Content::Bad(error) }
            }
        }
    }
}

impl Listed<()> {
    /// Whether an id stands in for a missing one, so that the item cannot be asked for.
    pub fn is_nameless(source_id: &str) -> bool {
        source_id.starts_with(NAMELESS)
    }
}

impl<T> Content<T> {
    pub(super) fn whole(item: T) -> Self {
        Self::Whole(Box::new(item))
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
}

/// What to list. A provider may give more than is asked, never less.
#[derive(Clone, Default)]
pub struct Query {
    /// `None` is all that the provider has.
    pub since: Option<Timestamp>,
    /// From an earlier [`Page`] of this query.
    pub position: Option<String>,
    /// Only the history of this meeting number.
    pub meeting_number: Option<String>,
    pub width: Width,
    pub hints: Hints,
}

/// What is stored about the user, for providers that have no complete listing.
#[derive(Clone, Default)]
pub struct Hints {
    pub created_at: Option<Timestamp>,
    /// Scheduled meetings that may have been held since the query's start, and the personal room.
    pub meeting_ids: Vec<String>,
    /// Recorded meetings that history lacks, and when they were recorded.
    pub recorded: Vec<(String, Option<Timestamp>)>,
}

/// How many requests one stream should have open. It shrinks while many users are syncing,
/// which bounds both memory and any one user's share.
#[derive(Clone, Default)]
pub struct Width(Arc<AtomicUsize>);

impl Width {
    pub fn get(&self) -> usize {
        self.0.load(Ordering::Relaxed).max(2)
    }

    pub fn set(&self, width: usize) {
        self.0.store(width, Ordering::Relaxed);
    }
}
