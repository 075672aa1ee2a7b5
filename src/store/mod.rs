//! `meetings.db`: its schema, the one thread that writes it, and its queries.
//!
//! The query functions take a connection; [`Store::read`] and [`Store::write`] run them.

mod children;
pub mod failures;
pub mod history;
pub mod links;
pub mod progress;
pub mod recording_files;
pub mod recordings;
pub mod scheduled;
pub mod status;
mod upsert;
pub mod users;
mod writer;

use anyhow::Result;
use rusqlite::Connection;

pub use writer::Store;

use crate::config::Storage;
use crate::model::{Stream, Timestamp};
use crate::support::files;
use crate::support::sqlite::Format;

pub const FORMAT: Format = Format {
    application_id: i32::from_be_bytes(*b"msyM"),
    mode: 0o640,
    page_size: 8192,
    migrations: &[concat!(include_str!("sql/001_tables.sql"), include_str!("sql/001_views.sql"))],
};

/// The longest error text that is stored.
const ERROR_LIMIT: usize = 500;

pub fn create_directories(storage: &Storage) -> std::io::Result<()> {
    files::create_dir(&storage.dir, 0o750)?;
    files::create_dir(&storage.private(), 0o700)
}

pub fn open_read_only(storage: &Storage) -> Result<Connection> {
    FORMAT.open_read_only(&storage.meetings_db())
}

/// Before the first run there is no file, which for a reader is the same as no rows.
pub fn open_or_empty(storage: &Storage) -> Result<Connection> {
    if storage.meetings_db().try_exists().unwrap_or(true) {
        return open_read_only(storage);
    }
    let db = Connection::open_in_memory()?;
    db.execute_batch(&FORMAT.migrations.concat())?;
    Ok(db)
}

/// What the stored copy of an item says about asking for it again.
pub struct Known {
    pub digest: Option<String>,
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

    /// `None` unless the item is stored and not deleted.
    fn known(db: &Connection, user: i64, source_id: &str) -> rusqlite::Result<Option<Known>>;

    /// The provider says that it has no such item. Says whether any row changed.
    fn forgotten(
        db: &Connection,
        user: i64,
        source_id: &str,
        now: Timestamp,
    ) -> rusqlite::Result<bool>;

    /// Called after some items were saved, in the same transaction.
    fn batch_saved(_: &Connection, _user: i64, _now: Timestamp) -> rusqlite::Result<()> {
        Ok(())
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
