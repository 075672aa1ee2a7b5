//! What may not be stored: meetings that are too old, and people who are withheld.
//!
//! The rules are read within each write, so they bind every process from the moment they commit.
//! The list of people is a private file, so that `meetings.db` can be handed out without it.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, anyhow};
use parking_lot::Mutex;
use rusqlite::{Connection, Result};

use crate::config::Storage;
use crate::model::{Timestamp, Withheld};
use crate::support::sqlite::{execute, row};
use crate::support::{files, fingerprint};

/// The list that was read last, by its digest.
static LAST_READ: Mutex<Option<(String, Arc<Withheld>)>> = Mutex::new(None);

pub struct Rules {
    pub history_from: Option<Timestamp>,
    pub withheld: Option<Arc<Withheld>>,
}

impl Rules {
    pub fn read(db: &Connection) -> Result<Self> {
        let sql = "SELECT history_from, withheld FROM storage_rules";
        let (history_from, digest): (_, Option<String>) =
            row(db, sql, [], |row| row.try_into())?.unwrap_or_default();
        let withheld = digest.map(|digest| cached_list(db, digest)).transpose();
        let withheld = withheld.map_err(|error| {
            rusqlite::Error::ToSqlConversionFailure(format!("{error:#}").into())
        })?;
        Ok(Self { history_from, withheld })
    }

    pub fn is_too_old(&self, time: Timestamp) -> bool {
        Some(time) < self.history_from
    }
}

/// Text, such as an error or a link, as it may be stored.
pub fn storable(db: &Connection, text: &str) -> Result<String> {
    Ok(match Rules::read(db)?.withheld {
        Some(withheld) => withheld.text(text),
        None => text.to_owned(),
    })
}

pub fn history_from(db: &Connection) -> Result<Option<Timestamp>> {
    Ok(row(db, "SELECT history_from FROM storage_rules", [], |row| row.get(0))?.flatten())
}

fn cached_list(db: &Connection, digest: String) -> anyhow::Result<Arc<Withheld>> {
    let mut last_read = LAST_READ.lock();
    if let Some((_, list)) = last_read.as_ref().filter(|(known, _)| *known == digest) {
        return Ok(list.clone());
    }
    let storage =
        Storage { dir: files::parent(Path::new(db.path().unwrap_or_default())).to_owned() };
    let list = Arc::new(read_list(&storage)?.ok_or_else(|| list_is_lost(&storage))?);
    *last_read = Some((digest, list.clone()));
    Ok(list)
}

pub fn list_is_lost(storage: &Storage) -> anyhow::Error {
    anyhow!(
        "{} is missing, so erased people would come back; restore it from a backup, or run \
         `meetsync people erase` for each of them again",
        storage.withheld().display()
    )
}

/// `None` if nobody was ever withheld.
pub fn read_list(storage: &Storage) -> anyhow::Result<Option<Withheld>> {
    let path = storage.withheld();
    let bytes = match std::fs::read(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        read => read.with_context(|| format!("cannot read {}", path.display()))?,
    };
    let damaged = || format!("{} is damaged; restore it from a backup", path.display());
    serde_json::from_slice(&bytes).map(Some).with_context(damaged)
}

pub fn write_list(storage: &Storage, list: &Withheld) -> anyhow::Result<()> {
    let path = storage.withheld();
    files::replace(&path, &serde_json::to_vec(list)?, 0o600)
        .with_context(|| format!("cannot write {}", path.display()))
}

/// `None` for an empty list, which needs no guarding.
pub fn digest_of(list: &Withheld) -> Option<String> {
    (!list.is_empty()).then(|| fingerprint(serde_json::to_vec(list).unwrap_or_default()))
}

/// The digests of the list that is in force, and of the one that the file was last swept for.
pub fn digests(db: &Connection) -> Result<(Option<String>, Option<String>)> {
    Ok(row(db, "SELECT withheld, swept FROM storage_rules", [], |row| row.try_into())?
        .unwrap_or_default())
}

pub fn set_withheld(db: &Connection, digest: Option<&str>) -> Result<()> {
    execute(db, "UPDATE storage_rules SET withheld = ?, swept = NULL", [digest]).map(drop)
}

pub fn set_swept(db: &Connection) -> Result<()> {
    execute(db, "UPDATE storage_rules SET swept = withheld", []).map(drop)
}
