//! What a sync may do to the rows of one kind of item.

use rusqlite::Connection;

use crate::model::{Kind, Stream, Timestamp};

/// What the stored copy of an item says about asking for it again.
pub struct Known {
    pub digest: Option<String>,
    pub kind: Kind,
    /// Part of it was still to come when it was last fetched.
    pub unfinished: bool,
}

/// A kind of item that a stream mirrors.
pub trait Mirrored: Sized + Send + Sync + 'static {
    const STREAM: Stream;

    /// Makes the item's rows match it. Says whether any changed.
    fn save(
        &self,
        db: &Connection,
        user: i64,
        digest: Option<&str>,
        now: Timestamp,
    ) -> rusqlite::Result<bool>;

    /// As [`Self::save`] for each item and its digest, where that is cheaper done together.
    fn save_all(
        items: &[(&Self, Option<String>)],
        db: &Connection,
        user: i64,
        now: Timestamp,
    ) -> rusqlite::Result<Vec<bool>> {
        items.iter().map(|(item, digest)| item.save(db, user, digest.as_deref(), now)).collect()
    }

    /// `None` unless the item is stored and not deleted.
    fn known(db: &Connection, user: i64, source_id: &str) -> rusqlite::Result<Option<Known>>;

    /// The provider says that it has no such item. Says whether any row changed.
    /// `kept_for` is how many seconds the provider keeps a meeting that has run its course.
    fn forgotten(
        db: &Connection,
        user: i64,
        source_id: &str,
        kept_for: i64,
        now: Timestamp,
    ) -> rusqlite::Result<bool>;

    /// The provider no longer lists the item for this user, and says that it is not theirs to
    /// read. Says whether any row changed.
    fn disowned(
        _: &Connection,
        _user: i64,
        _source_id: &str,
        _now: Timestamp,
    ) -> rusqlite::Result<bool> {
        Ok(false)
    }

    /// The provider still has the item, just saved, but no longer lists it.
    fn unlisted(
        _: &Connection,
        _user: i64,
        _source_id: &str,
        _now: Timestamp,
    ) -> rusqlite::Result<bool> {
        Ok(false)
    }
}
