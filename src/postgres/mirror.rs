//! One round of publishing: look, plan, and commit the rows with their cursor.
//!
//! A round is one transaction, so a reader sees only whole states of the file, and a kill loses
//! nothing. A round that finds nothing to do only reads.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use rusqlite::Connection;
use serde::Serialize;
use tokio::sync::mpsc;
use tokio_postgres::Transaction;

use super::batches::{self, QUEUE};
use super::definitions::Stamp;
use super::inventory::{Inventory, State, id_ranges};
use super::lag::{self, Outcome};
use super::plan::{self, Setup, Standing, Start, Takeover};
use super::session::{PATIENCE, Session, within};
use super::target::Target;
use super::transfer::{Counts, Transfer};
use crate::config::Storage;
use crate::model::Timestamp;
use crate::store::catalog::{self, Table};
use crate::store::feed::{self, Cursor, Snapshot};
use crate::store::{open_current, open_or_empty};

/// The first half of our advisory locks' keys. The second comes from the schema's name.
const LOCK_CLASS: i32 = i32::from_be_bytes(*b"msyP");
const LOCK_POLL: Duration = Duration::from_millis(100);
/// Another publisher may be in the middle of a large load.
const LONGEST_TURN: Duration = Duration::from_secs(3600);

/// What a round did.
#[derive(Serialize)]
pub struct Published {
    /// Whether it sent every row, not only the changes.
    pub full_load: bool,
    pub rows_written: u64,
    pub rows_deleted: u64,
    pub duration_ms: u64,
}

/// Keeps its connection from one round to the next, unless the round fails.
pub struct Mirror {
    target: Target,
    file: Arc<File>,
    session: Option<Session>,
}

/// `meetings.db`, as the mirror reads it.
struct File {
    storage: Storage,
    /// `storage.dir`, however the config spells it.
    dir: String,
    db: Mutex<Connection>,
    tables: Vec<Table>,
    stamp: Stamp,
}

struct Plan {
    setup: Option<Setup>,
    start: Start,
}

impl Mirror {
    pub fn new(target: Target, storage: &Storage) -> Result<Self> {
        Self::reading(open_current(storage)?, target, storage)
    }

    fn reading(db: Connection, target: Target, storage: &Storage) -> Result<Self> {
        let dir = storage.dir.canonicalize().unwrap_or_else(|_| storage.dir.clone());
        let tables = catalog::logged_tables(&db)?;
        let file = File {
            storage: storage.clone(),
            dir: dir.display().to_string(),
            stamp: Stamp::new(feed::installation(&db)?, &tables),
            db: Mutex::new(db),
            tables,
        };
        Ok(Self { target, file: Arc::new(file), session: None })
    }

    /// Brings the mirror up to date, and leaves word of how that went for `status`.
    pub async fn publish(&mut self, takeover: Takeover) -> Result<Published> {
        let result = self.round(takeover).await;
        let outcome = match &result {
            Ok((_, cursor)) => Outcome::Reached(cursor.clone()),
            Err(error) => Outcome::Failed(format!("{error:#}")),
        };
        let note = |file: &File| lag::note(&file.storage, &file.db.lock(), &file.tables, outcome);
        let noted = self.file.run(note).await;
        let (published, _) = result?;
        noted.map(|()| published)
    }

    /// Tests the connection, and that the schema may be written, and changes nothing. Returns the
    /// lag in seconds, or `None` if a full load is due.
    pub async fn check(target: Target, storage: &Storage) -> Result<Option<i64>> {
        let mirror = Self::reading(open_or_empty(storage)?, target, storage)?;
        let mut session = Session::open(&mirror.target).await?;
        let transaction = session.begin(&mirror.target.schema).await?;
        let plan = mirror.plan(&transaction, Takeover::Refuse).await;
        let Start::After(cursor) = plan.with_context(|| mirror.trouble())?.start else {
            return Ok(None);
        };
        let File { db, tables, .. } = &*mirror.file;
        let behind_since = Snapshot::take(&db.lock(), tables)?.oldest_change(&cursor)?;
        Ok(Some(lag::seconds(behind_since, Timestamp::now())))
    }

    async fn round(&mut self, takeover: Takeover) -> Result<(Published, Cursor)> {
        let mut session = match self.session.take() {
            Some(session) if !session.is_closed() => session,
            _ => Session::open(&self.target).await?,
        };
        let done = self.transact(&mut session, takeover).await.with_context(|| self.trouble())?;
        self.session = Some(session);
        Ok(done)
    }

    async fn transact(
        &self,
        session: &mut Session,
        takeover: Takeover,
    ) -> Result<(Published, Cursor)> {
        let started = Instant::now();
        let transaction = session.begin(&self.target.schema).await?;
        self.wait_for_turn(&transaction).await?;
        let Plan { setup, start } = self.plan(&transaction, takeover).await?;
        let full_load = matches!(start, Start::Afresh { .. });
        let Setup { created, before_rows, after_rows } = setup.unwrap_or_default();
        for statement in &before_rows {
            within(PATIENCE, transaction.batch_execute(statement)).await?;
        }
        let (counts, cursor) = self.send_rows(&transaction, start, &created).await?;
        for statement in &after_rows {
            within(counts.patience(), transaction.batch_execute(statement)).await?;
        }
        if full_load || counts.batches > 0 {
            let id_ranges = id_ranges(&transaction, &self.file.tables, |_| true).await?.join(",");
            let state =
                State { cursor: cursor.to_string(), storage_dir: self.file.dir.clone(), id_ranges };
            state.save(&transaction).await?;
        }
        within(counts.patience(), transaction.commit()).await?;
        let published = Published {
            full_load,
            rows_written: counts.written,
            rows_deleted: counts.deleted,
            duration_ms: started.elapsed().as_millis() as u64,
        };
        Ok((published, cursor))
    }

    /// One publisher at a time looks at a schema and writes it.
    async fn wait_for_turn(&self, transaction: &Transaction<'_>) -> Result<()> {
        let (started, schema) = (Instant::now(), &self.target.schema);
        let sql = "SELECT pg_try_advisory_xact_lock($1, hashtext($2))";
        while !within(PATIENCE, transaction.query_one(sql, &[&LOCK_CLASS, schema]))
            .await?
            .try_get(0)?
        {
            ensure!(started.elapsed() < LONGEST_TURN, "another publisher has held it for an hour");
            tokio::time::sleep(LOCK_POLL).await;
        }
        Ok(())
    }

    async fn plan(&self, transaction: &Transaction<'_>, takeover: Takeover) -> Result<Plan> {
        let (File { tables, stamp, dir, .. }, schema) = (&*self.file, &self.target.schema);
        let inventory = Inventory::take(transaction, schema).await?;
        plan::check_names(&inventory, tables, stamp, takeover)?;
        let state = inventory.state(transaction).await?;
        let standing = match state.as_ref().and_then(|state| state.cursor.parse().ok()) {
            Some(cursor) => self.file.run(|file| file.standing(cursor)).await?,
            None => Standing::Missing,
        };
        plan::check_copy(state.as_ref(), &standing, dir, takeover)?;
        let is_present = |name: &str| inventory.relations.contains_key(name);
        let id_ranges = id_ranges(transaction, tables, is_present).await?;
        let setup = plan::setup(&inventory, schema, tables, stamp);
        let start = plan::start(setup.is_none(), state.as_ref(), standing, &id_ranges);
        Ok(Plan { setup, start })
    }

    /// Reads the file on one thread while this one sends.
    async fn send_rows(
        &self,
        transaction: &Transaction<'_>,
        start: Start,
        created: &[String],
    ) -> Result<(Counts, Cursor)> {
        let (sender, receiver) = mpsc::channel(QUEUE);
        let reading = self.file.run(move |file| {
            let db = file.db.lock();
            batches::produce(&Snapshot::take(&db, &file.tables)?, &file.tables, &start, &sender)
        });
        let transfer = Transfer { transaction, tables: &self.file.tables, created };
        let (cursor, counts) = tokio::join!(reading, transfer.run(receiver));
        // If the transfer failed, so did the reading, for that reason.
        Ok((counts?, cursor?))
    }

    fn trouble(&self) -> String {
        let (schema, address) = (&self.target.schema, self.target.address());
        format!("cannot publish to the schema {schema} of PostgreSQL at {address}")
    }
}

impl File {
    /// Runs `work` where it may block.
    async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let file = self.clone();
        tokio::task::spawn_blocking(move || work(&file)).await?
    }

    fn standing(&self, cursor: Cursor) -> Result<Standing> {
        let refusal = Snapshot::take(&self.db.lock(), &self.tables)?.refusal(&cursor)?;
        Ok(refusal.map_or(Standing::Served(cursor), Standing::Lost))
    }
}
