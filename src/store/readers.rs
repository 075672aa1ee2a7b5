//! Connections that cannot write, and so never wait for the writer or hold it up.

use std::sync::Arc;

use anyhow::{Result, anyhow};
use parking_lot::Mutex;
use rusqlite::Connection;
use tokio::sync::Semaphore;

use super::format::open_read_only;
use crate::config::Storage;
use crate::support::sqlite;

/// Two, so that one slow query does not hold up a sync's lookups.
const CONNECTIONS: usize = 2;

pub struct Readers {
    storage: Storage,
    idle: Mutex<Vec<Connection>>,
    turns: Arc<Semaphore>,
}

impl Readers {
    pub fn new(storage: &Storage) -> Arc<Self> {
        let turns = Arc::new(Semaphore::new(CONNECTIONS));
        Arc::new(Self { storage: storage.clone(), idle: Mutex::default(), turns })
    }

    pub async fn run<T: Send + 'static>(
        self: Arc<Self>,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        let turn = self.turns.clone().acquire_owned().await?;
        let query = move || {
            let idle = self.idle.lock().pop();
            let db = idle.map_or_else(|| self.connect(), Ok)?;
            let snapshot = db.unchecked_transaction().and_then(|snapshot| work(&snapshot));
            self.idle.lock().push(db);
            drop(turn);
            snapshot.map_err(|error| anyhow!(sqlite::explain("meetings.db", &error)))
        };
        tokio::task::spawn_blocking(query).await?
    }

    fn connect(&self) -> Result<Connection> {
        let db = open_read_only(&self.storage)?;
        // Every commit empties a reader's cache, so a large one would be of no use.
        db.execute_batch("PRAGMA cache_size = -256; PRAGMA temp_store = MEMORY;")?;
        Ok(db)
    }
}
