//! The file: its format, and how it is opened.

use anyhow::{Result, ensure};
use rusqlite::Connection;

use super::{feed, rederive};
use crate::config::Storage;
use crate::support::files;
use crate::support::sqlite::{Format, Migration};

pub const FORMAT: Format = Format {
    application_id: i32::from_be_bytes(*b"msyM"),
    mode: 0o640,
    page_size: 8192,
    migrations: &[
        Migration::Sql(concat!(
            include_str!("sql/001_tables.sql"),
            include_str!("sql/001_views.sql")
        )),
        Migration::Code(to_format_2),
    ],
};

fn to_format_2(db: &Connection) -> rusqlite::Result<()> {
    db.execute_batch(include_str!("sql/002_accounts.sql"))?;
    db.execute_batch(include_str!("sql/002_numbers.sql"))?;
    db.execute_batch(include_str!("sql/002_rules.sql"))?;
    rederive::from_format_1(db)?;
    db.execute_batch(include_str!("sql/002_views.sql"))?;
    db.execute_batch(include_str!("sql/002_host_activity.sql"))?;
    feed::create(db)
}

pub fn create_directories(storage: &Storage) -> std::io::Result<()> {
    files::create_dir(&storage.dir, 0o750)?;
    files::create_dir(&storage.private(), 0o700)
}

pub fn open_read_only(storage: &Storage) -> Result<Connection> {
    FORMAT.open_read_only(&storage.meetings_db())
}

/// For readers of the change feed, whose cursors would mean nothing in a temporary copy.
pub fn open_current(storage: &Storage) -> Result<Connection> {
    let path = storage.meetings_db();
    let db = FORMAT.open_as_it_is(&path)?;
    let version: u32 = db.pragma_query_value(None, "user_version", |row| row.get(0))?;
    ensure!(
        version as usize == FORMAT.migrations.len(),
        "{} is in an older format; `meetsync run` or `meetsync sync` upgrades it",
        path.display()
    );
    Ok(db)
}

/// Before the first run there is no file, which for a reader is the same as no rows.
pub fn open_or_empty(storage: &Storage) -> Result<Connection> {
    if storage.meetings_db().try_exists().unwrap_or(true) {
        return open_read_only(storage);
    }
    let db = Connection::open_in_memory()?;
    FORMAT.migrations.iter().try_for_each(|migration| migration.apply(&db))?;
    Ok(db)
}
