//! How far the mirror is behind, told without the server or its password.
//!
//! Each publisher leaves a note in `storage.dir` of the cursor that it reached, or of its error.
//! Any reader of `meetings.db` can hold that against the feed.

use anyhow::{Context, Result};
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use crate::config::Storage;
use crate::model::Timestamp;
use crate::store::catalog::{self, Table};
use crate::store::feed::{Cursor, Snapshot};
use crate::support::files;
use crate::support::lock::Lock;
use crate::support::text::shorten;

const LONGEST_ERROR: usize = 500;

#[derive(Clone, Serialize)]
pub struct Lag {
    /// The age of the oldest change that the mirror lacks; 0 if it lacks none.
    pub lag_seconds: i64,
    /// When the mirror was last found to have caught up with a change.
    pub published_at: Option<Timestamp>,
    /// Why the last round failed, if it did.
    pub error: Option<String>,
}

pub(super) enum Outcome {
    Reached(Cursor),
    Failed(String),
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Note {
    cursor: Option<String>,
    published: Option<i64>,
    error: Option<String>,
    /// The log has only a row's latest change, so a failed round keeps the time of the first.
    behind_since: Option<i64>,
}

pub fn lag(storage: &Storage, db: &Connection, now: Timestamp) -> Result<Lag> {
    let (note, tables) = (Note::read(storage), catalog::logged_tables(db)?);
    let behind_since = note.oldest_change(&Snapshot::take(db, &tables)?)?;
    Ok(Lag {
        lag_seconds: seconds(behind_since, now),
        published_at: note.published.and_then(Timestamp::from_unix),
        error: note.error,
    })
}

/// A change of this very second counts as one, so that 0 means up to date.
pub(super) fn seconds(behind_since: Option<Timestamp>, now: Timestamp) -> i64 {
    behind_since.map_or(0, |since| (now - since).max(1))
}

/// Writes only if there is news, so an idle mirror leaves the disk alone.
pub(super) fn note(
    storage: &Storage,
    db: &Connection,
    tables: &[Table],
    outcome: Outcome,
) -> Result<()> {
    let old = Note::read(storage);
    let new = match outcome {
        Outcome::Reached(cursor) if old.cursor().is_some_and(|old| old.is_level_with(&cursor)) => {
            Note { error: None, behind_since: None, ..old.clone() }
        }
        Outcome::Reached(cursor) => Note {
            cursor: Some(cursor.to_string()),
            published: Some(Timestamp::now().unix()),
            ..Note::default()
        },
        Outcome::Failed(error) => Note {
            error: Some(shorten(&error, LONGEST_ERROR)),
            behind_since: old.oldest_change(&Snapshot::take(db, tables)?)?.map(Timestamp::unix),
            ..old.clone()
        },
    };
    if new == old {
        return Ok(());
    }
    new.write(storage)
        .with_context(|| format!("cannot write {}", storage.postgres_note().display()))
}

impl Note {
    /// One that is missing or damaged says that nothing is known to be published.
    fn read(storage: &Storage) -> Self {
        let bytes = std::fs::read(storage.postgres_note()).unwrap_or_default();
        serde_json::from_slice(&bytes).unwrap_or_default()
    }

    fn write(&self, storage: &Storage) -> Result<()> {
        // Whoever has the lock is writing a note that is just as fresh.
        if let Some(_lock) = Lock::try_take(&storage.lock("postgres"))? {
            files::replace(&storage.postgres_note(), &serde_json::to_vec(self)?, 0o640)?;
        }
        Ok(())
    }

    fn cursor(&self) -> Option<Cursor> {
        self.cursor.as_ref()?.parse().ok()
    }

    fn oldest_change(&self, snapshot: &Snapshot) -> Result<Option<Timestamp>> {
        let found = match self.cursor() {
            Some(cursor) if snapshot.refusal(&cursor)?.is_none() => {
                snapshot.oldest_change(&cursor)?
            }
            Some(_) => self.published.and_then(Timestamp::from_unix),
            None => snapshot.oldest_change(&snapshot.start())?,
        };
        Ok(found.into_iter().chain(self.behind_since.and_then(Timestamp::from_unix)).min())
    }
}
