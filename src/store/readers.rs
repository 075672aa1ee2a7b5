//! Connections that cannot write, and so never wait for the writer or hold it up.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use parking_lot::Mutex;
use rusqlite::Connection;

use super::format::open_read_only;
use crate::config::Storage;
use crate::support::sqlite;
use crate::support::workers::Workers;

/// Two, so that one slow query does not hold up a sync's lookups.
const CONNECTIONS: usize = 2;

pub struct Readers {
    storage: Storage,
    idle: Mutex<Vec<Connection>>,
    workers: Workers,
}

impl Readers {
    pub fn new(storage: &Storage) -> Arc<Self> {
        let workers = Workers::new("reader", CONNECTIONS);
        Arc::new(Self { storage: storage.clone(), idle: Mutex::default(), workers })
    }

    pub async fn run<T: Send + 'static>(
        self: Arc<Self>,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        let readers = self.clone();
        let query = move || {
            let idle = readers.idle.lock().pop();
            let db = idle.map_or_else(|| readers.connect(), Ok)?;
            let result = begin(&db).and_then(|()| work(&db));
            readers.end(db);
            result.map_err(explain)
        };
        self.workers.run(query).await?
    }

    /// Runs `work` on the caller's thread if it can begin at once. Changing threads costs more
    /// than a lookup of a few rows.
    pub async fn run_brief<T: Send + 'static>(
        self: Arc<Self>,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        let idle = self.idle.lock().pop();
        if let Some(db) = idle {
            if sqlite::with_patience(&db, Duration::ZERO, begin).is_ok() {
                let result = work(&db);
                self.end(db);
                return result.map_err(explain);
            }
            self.end(db);
        }
        self.run(work).await
    }

    /// A connection that cannot end its transaction is closed.
    fn end(&self, db: Connection) {
        if sqlite::execute(&db, "ROLLBACK", []).is_ok() {
            self.idle.lock().push(db);
        }
    }

    fn connect(&self) -> Result<Connection> {
        let db = open_read_only(&self.storage)?;
        // Every commit empties a reader's cache, so a large one would be of no use.
        db.execute_batch("PRAGMA cache_size = -256; PRAGMA temp_store = MEMORY;")?;
        Ok(db)
    }
}

/// Takes the snapshot, which is the only step that another process can hold up.
fn begin(db: &Connection) -> rusqlite::Result<()> {
    sqlite::execute(db, "BEGIN", [])?;
    sqlite::row(db, "SELECT 1 FROM sqlite_master", [], |_| Ok(())).map(drop)
}

fn explain(error: rusqlite::Error) -> anyhow::Error {
    anyhow!(sqlite::explain("meetings.db", &error))
}
