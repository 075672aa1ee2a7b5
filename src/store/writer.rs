//! The one thread that writes. Writes that queue up share one commit, but each
//! succeeds or fails whole and alone.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use rusqlite::Connection;
use tokio::sync::{mpsc, oneshot};

use super::feed;
use super::format::FORMAT;
use super::readers::Readers;
use crate::config::Storage;
use crate::support::{sqlite, suspend};

/// Bounds the queue, and how long one transaction keeps other processes waiting.
const QUEUE: usize = 32;

enum Request {
    Plain(Box<dyn FnOnce(&Connection) + Send>),
    Write(Box<dyn Write>),
}

trait Write: Send {
    fn run(&mut self, db: &Connection) -> rusqlite::Result<()>;
    /// Answers the caller, with `error` if the write did not last.
    fn finish(self: Box<Self>, error: Option<String>);
}

struct Pending<T, F> {
    work: Option<F>,
    value: Option<T>,
    reply: oneshot::Sender<Result<T>>,
}

impl<T: Send, F: FnOnce(&Connection) -> rusqlite::Result<T> + Send> Write for Pending<T, F> {
    fn run(&mut self, db: &Connection) -> rusqlite::Result<()> {
        self.value = self.work.take().map(|work| work(db)).transpose()?;
        Ok(())
    }

    fn finish(self: Box<Self>, error: Option<String>) {
        let value = self.value.filter(|_| error.is_none());
        let _ = self.reply.send(value.ok_or_else(|| anyhow!(error.unwrap_or_default())));
    }
}

#[derive(Clone)]
pub struct Store {
    writer: mpsc::Sender<Request>,
    readers: Arc<Readers>,
}

impl Store {
    pub fn open(storage: &Storage, has_account: bool) -> Result<Self> {
        let db = FORMAT.open(&storage.meetings_db())?;
        // A power cut may undo the last commits. Rows go with their cursor, so the next pass
        // fetches them again.
        //
        // Foreign keys are on only to purge. Checking them would journal every insert, and a
        // child is only ever written along with its parent.
        //
        // The log is reused while a sync runs, which is cheaper than regrowing it, and
        // `shrink_log` empties it afterwards.
        db.execute_batch(
            "PRAGMA synchronous = NORMAL; PRAGMA temp_store = MEMORY; PRAGMA foreign_keys = OFF;
             PRAGMA journal_size_limit = 33554432;",
        )?;
        // An account's listings mix its users, so they keep far more index pages in use.
        let (cache_kib, log_pages) = if has_account { (8000, 4000) } else { (2000, 2000) };
        db.pragma_update(None, "cache_size", -cache_kib)?;
        db.pragma_update(None, "wal_autocheckpoint", log_pages)?;
        let (sender, receiver) = mpsc::channel(QUEUE);
        std::thread::Builder::new().name("store".into()).spawn(move || serve(&db, receiver))?;
        Ok(Self { writer: sender, readers: Readers::new(storage) })
    }

    /// Runs `work` on one snapshot, with a connection that cannot write.
    pub async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        self.readers.clone().run(work).await
    }

    /// As [`Self::read`], for no more than one user's rows.
    pub async fn read_brief<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        self.readers.clone().run_brief(work).await
    }

    /// Runs `work` on the writer's connection, outside any transaction.
    pub async fn maintain<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        let run = move |db: &Connection| {
            drop(reply.send(work(db).map_err(|error| anyhow!(explain(&error)))))
        };
        self.submit(Request::Plain(Box::new(run)), answer).await
    }

    /// Runs `work` atomically, and returns once it is committed.
    pub async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        self.submit(
            Request::Write(Box::new(Pending { work: Some(work), value: None, reply })),
            answer,
        )
        .await
    }

    /// Moves the write-ahead log into the main file and empties it, unless a reader needs it.
    pub async fn shrink_log(&self) -> Result<bool> {
        self.maintain(|db| sqlite::truncate_wal(db, Duration::ZERO)).await
    }

    /// Changes whenever another process commits.
    pub async fn data_version(&self) -> Result<i64> {
        self.maintain(|db| db.pragma_query_value(None, "data_version", |row| row.get(0))).await
    }

    /// Rewrites the file so that no trace of deleted rows is left. Says whether the log could
    /// be emptied too, which a reader in a long transaction prevents.
    pub async fn scrub(&self) -> Result<bool> {
        self.maintain(|db| {
            let rewritten = db.execute_batch("PRAGMA temp_store = FILE; VACUUM;");
            db.execute_batch("PRAGMA temp_store = MEMORY;").and(rewritten)?;
            sqlite::truncate_wal(db, Duration::from_secs(5))
        })
        .await
    }

    async fn submit<T>(&self, request: Request, answer: oneshot::Receiver<Result<T>>) -> Result<T> {
        // If this fails, so does the answer.
        let _ = self.writer.send(request).await;
        answer.await.context("the database thread has stopped")?
    }
}

fn serve(db: &Connection, mut receiver: mpsc::Receiver<Request>) {
    let mut requests = Vec::new();
    let mut has_committed = false;
    while receiver.blocking_recv_many(&mut requests, QUEUE) > 0 {
        let mut writes = Vec::new();
        for request in requests.drain(..) {
            match request {
                Request::Plain(run) => suspend::deferring(|| run(db)),
                Request::Write(write) => writes.push((write, None)),
            }
        }
        if writes.is_empty() {
            continue;
        }
        let committed = suspend::deferring(|| commit(db, &mut writes, !has_committed));
        has_committed |= committed.is_ok();
        let failure = committed.err().map(|error| explain(&error));
        if failure.is_some() {
            // SQLite may have rolled back already. Emptying the log frees room on a full disk.
            let _ = db.execute_batch("ROLLBACK");
            let _ = sqlite::truncate_wal(db, Duration::ZERO);
        }
        for (write, own_failure) in writes {
            write.finish(own_failure.or_else(|| failure.clone()));
        }
    }
}

fn commit(
    db: &Connection,
    writes: &mut [(Box<dyn Write>, Option<String>)],
    is_first: bool,
) -> rusqlite::Result<()> {
    let run = |sql| sqlite::execute(db, sql, []).map(drop);
    run("BEGIN IMMEDIATE")?;
    if is_first {
        feed::begin_epoch(db)?;
    }
    for (index, (write, failure)) in writes.iter_mut().enumerate() {
        // A savepoint copies each page that is written, so it is set only to protect other writes.
        let follows_others = is_first || index > 0;
        if follows_others {
            run("SAVEPOINT one")?;
        }
        if let Err(error) = write.run(db) {
            if db.is_autocommit() {
                return Err(error);
            }
            *failure = Some(explain(&error));
            let undo = if follows_others { "ROLLBACK TO one" } else { "ROLLBACK; BEGIN IMMEDIATE" };
            db.execute_batch(undo)?;
        }
        if follows_others {
            run("RELEASE one")?;
        }
    }
    run("COMMIT")
}

fn explain(error: &rusqlite::Error) -> String {
    sqlite::explain("meetings.db", error)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Stores `number`, and then fails if it is negative.
    fn write(number: i64) -> (Box<dyn Write>, Option<String>) {
        let work = move |db: &Connection| {
            db.execute("INSERT INTO t VALUES (?)", [number])?;
            db.execute_batch(if number < 0 { "nonsense" } else { "" })
        };
        (Box::new(Pending { work: Some(work), value: None, reply: oneshot::channel().0 }), None)
    }

    #[test]
    fn a_write_that_fails_is_undone_whole_and_alone() {
        for numbers in [[-1, 2, 3], [1, -2, 3], [1, 2, -3], [-1, -2, 3]] {
            let db = Connection::open_in_memory().unwrap();
            db.execute_batch("CREATE TABLE t (n)").unwrap();
            let mut writes = numbers.map(write);
            commit(&db, &mut writes, false).unwrap();
            let stored: Vec<i64> =
                sqlite::rows(&db, "SELECT n FROM t", [], |row| row.get(0)).unwrap();
            assert_eq!(
                stored,
                numbers.into_iter().filter(|number| *number > 0).collect::<Vec<_>>()
            );
            assert_eq!(
                writes.map(|(_, failure)| failure.is_some()),
                numbers.map(|number| number < 0)
            );
        }
    }
}
