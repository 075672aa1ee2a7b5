//! Opens, migrates and copies the two SQLite files.

use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rusqlite::backup::{Backup, StepResult};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, DEFAULT_NAME, ErrorCode, FileControl, OpenFlags, TransactionBehavior};

use super::files;

/// How long a write waits for another process's write.
const BUSY_TIMEOUT: Duration = Duration::from_secs(30);

/// One kind of database file.
pub struct Format {
    pub application_id: i32,
    pub mode: u32,
    /// For a new file.
    pub page_size: u32,
    /// Step `n` takes a file from version `n` to `n + 1`. A released step never changes.
    pub migrations: &'static [Migration],
}

/// rusqlite_migration would do this, but it needs an older rusqlite than ours.
pub enum Migration {
    Sql(&'static str),
    Code(fn(&Connection) -> rusqlite::Result<()>),
}

impl Migration {
    pub fn apply(&self, db: &Connection) -> rusqlite::Result<()> {
        match self {
            Self::Sql(script) => db.execute_batch(script),
            Self::Code(step) => step(db),
        }
    }
}

impl Format {
    /// Opens a file to write, creating and migrating it as needed.
    pub fn open(&self, path: &Path) -> Result<Connection> {
        self.open_and_migrate(path).with_context(|| format!("cannot open {}", path.display()))
    }

    /// Opens an existing file without changing it. One in an older format is read through an
    /// upgraded temporary copy.
    pub fn open_read_only(&self, path: &Path) -> Result<Connection> {
        let db = self.open_as_it_is(path)?;
        if self.version(&db)? == self.migrations.len() {
            return Ok(db);
        }
        let upgrade = || {
            let mut copy = Connection::open("")?;
            copy_whole(&db, &mut copy)?;
            self.migrate(&mut copy)?;
            copy.pragma_update(None, "query_only", true)?;
            anyhow::Ok(copy)
        };
        upgrade().with_context(|| {
            let name = path.display();
            format!("{name} is in an older format; `meetsync run` or `meetsync sync` upgrades it")
        })
    }

    /// Opens an existing file to read, in whichever format it has.
    pub fn open_as_it_is(&self, path: &Path) -> Result<Connection> {
        self.peek(path)?.with_context(|| {
            let name = path.display();
            format!(
                "{name} does not exist yet; `meetsync run` or `meetsync users import` creates it"
            )
        })
    }

    /// Refuses a file that this version must not touch, and opens any other to read.
    /// `None` if it is missing or empty.
    pub fn peek(&self, path: &Path) -> Result<Option<Connection>> {
        let open = || -> Result<_> {
            if !path.try_exists()? {
                return Ok(None);
            }
            let db = connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
            Ok((self.version(&db)? > 0).then_some(db))
        };
        open().map_err(|error| {
            let fix = fix_for_reader(path, &error);
            error.context(format!("cannot open {}{fix}", path.display()))
        })
    }

    /// Writes one consistent snapshot of `db` to `target`, as a single file.
    pub fn copy(&self, db: &Connection, target: &Path) -> Result<()> {
        let draft = files::with_suffix(target, ".new");
        files::remove_if_present(&draft)?;
        files::create_new(&draft, self.mode)?;
        let mut copy = Connection::open(&draft)?;
        copy_whole(db, &mut copy)?;
        copy.pragma_update(None, "journal_mode", "DELETE")?;
        drop(copy);
        Ok(files::rename_durably(&draft, target)?)
    }

    fn open_and_migrate(&self, path: &Path) -> Result<Connection> {
        // Opening and closing an existing file here would drop SQLite's own locks on it.
        match files::create_new(path, self.mode) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error.into()),
            _ => {}
        }
        let mut db = connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        let version = self.version(&db)?;
        db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
        db.pragma_update(None, "page_size", self.page_size)?;
        db.pragma_update(None, "journal_mode", "WAL")?;
        db.execute_batch("PRAGMA journal_size_limit = 0; PRAGMA foreign_keys = ON;")?;
        if version < self.migrations.len() {
            self.migrate(&mut db)?;
        }
        Ok(db)
    }

    fn migrate(&self, db: &mut Connection) -> Result<()> {
        let tx = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
        for migration in &self.migrations[self.version(&tx)?..] {
            migration.apply(&tx)?;
        }
        tx.pragma_update(None, "application_id", self.application_id)?;
        tx.pragma_update(None, "user_version", self.migrations.len() as i64)?;
        Ok(tx.commit()?)
    }

    fn version(&self, db: &Connection) -> Result<usize> {
        let (id, version, objects): (i32, u32, i64) = db.query_row(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)
             FROM pragma_application_id, pragma_user_version",
            [],
            |row| row.try_into(),
        )?;
        let known = self.migrations.len();
        if version as usize > known {
            bail!(
                "a newer meetsync wrote it (format {version}; this one knows up to {known}); \
                 upgrade meetsync or restore a backup"
            );
        }
        if id != self.application_id && objects > 0 {
            bail!("it is not a meetsync database; move it away or change storage.dir");
        }
        Ok(version as usize)
    }
}

fn copy_whole(from: &Connection, to: &mut Connection) -> Result<()> {
    if Backup::new(from, to)?.step(-1)? != StepResult::Done {
        bail!("the database is locked; try again");
    }
    Ok(())
}

fn fix_for_reader(path: &Path, error: &anyhow::Error) -> &'static str {
    let code = error.downcast_ref().and_then(rusqlite::Error::sqlite_error_code);
    if files::is_forbidden(path) {
        " (use sudo, or join the group that may read it)"
    } else if matches!(code, Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen)) {
        " (a reader needs its -wal and -shm files, which the daemon or `meetsync sync` puts back)"
    } else {
        ""
    }
}

fn connect(path: &Path, access: OpenFlags) -> Result<Connection> {
    let db = Connection::open_with_flags(path, access | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    db.busy_timeout(BUSY_TIMEOUT)?;
    // Readers without write access need the -wal and -shm files to outlive us.
    db.file_control(DEFAULT_NAME, FileControl::PersistWal(&mut 1))?;
    db.set_prepared_statement_cache_capacity(128);
    // Otherwise a statement whose plan could depend on a parameter is compiled on every use.
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    Ok(db)
}

/// Empties the write-ahead log, waiting at most `patience` for readers. Says whether it could.
pub fn truncate_wal(db: &Connection, patience: Duration) -> rusqlite::Result<bool> {
    let truncate =
        |db: &Connection| db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0));
    with_patience(db, patience, truncate).map(|blocked: bool| !blocked)
}

/// Runs `work`, waiting at most `patience` for other processes.
pub fn with_patience<T>(
    db: &Connection,
    patience: Duration,
    work: impl FnOnce(&Connection) -> rusqlite::Result<T>,
) -> rusqlite::Result<T> {
    db.busy_timeout(patience)?;
    let result = work(db);
    db.busy_timeout(BUSY_TIMEOUT).and(result)
}

/// What went wrong with `file`, and what mends it.
pub fn explain(file: &str, error: &rusqlite::Error) -> String {
    let fix = match error.sqlite_error_code() {
        Some(ErrorCode::DiskFull) => "; free some disk space",
        Some(ErrorCode::SystemIoFailure) => {
            "; the disk may be full or failing, so check its free space"
        }
        Some(ErrorCode::DatabaseBusy) => "; another program holds a write lock, so close it",
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => "; restore a backup",
        Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen) => {
            "; `meetsync check` tests the permissions"
        }
        _ => "",
    };
    format!("{file}: {error}{fix}")
}

/// Runs a query and converts every row.
pub fn rows<T>(
    db: &Connection,
    sql: &str,
    params: impl rusqlite::Params,
    convert: impl FnMut(&rusqlite::Row) -> rusqlite::Result<T>,
) -> rusqlite::Result<Vec<T>> {
    db.prepare_cached(sql)?.query_map(params, convert)?.collect()
}

/// Runs a query and converts its first row, if any.
pub fn row<T>(
    db: &Connection,
    sql: &str,
    params: impl rusqlite::Params,
    convert: impl FnMut(&rusqlite::Row) -> rusqlite::Result<T>,
) -> rusqlite::Result<Option<T>> {
    db.prepare_cached(sql)?.query_map(params, convert)?.next().transpose()
}

/// Runs a statement and returns how many rows it changed.
pub fn execute(
    db: &Connection,
    sql: &str,
    params: impl rusqlite::Params,
) -> rusqlite::Result<usize> {
    db.prepare_cached(sql)?.execute(params)
}

#[cfg(test)]
mod tests {
    use super::Migration::Sql;
    use super::*;

    const FIRST: Migration = Sql("CREATE TABLE t (a); INSERT INTO t VALUES (7);");

    fn format(migrations: &'static [Migration]) -> Format {
        Format { application_id: 1, mode: 0o600, page_size: 4096, migrations }
    }

    #[test]
    fn a_migration_applies_whole_or_not_at_all() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("test.db");
        format(&[FIRST]).open(&path).unwrap();
        assert!(format(&[FIRST, Sql("UPDATE t SET a = 0; nonsense")]).open(&path).is_err());
        let db = format(&[FIRST, Sql("UPDATE t SET a = a + 1")]).open(&path).unwrap();
        assert_eq!(db.query_row("SELECT a FROM t", [], |row| row.get(0)), Ok(8));
    }
}
