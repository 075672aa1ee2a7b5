//! What commands may do with `tokens.db` without a keeper. None of it hands out a token.

use anyhow::Result;

use super::grant::Grant;
use super::vault::{self, FORMAT, Vault};
use crate::config::{Config, Storage};

/// Every grant. It needs no key, and changes nothing.
pub fn survey(config: &Config) -> Result<Vec<Grant>> {
    let path = config.storage.tokens_db();
    if FORMAT.peek(&path)?.is_none() {
        return Ok(Vec::new());
    }
    Ok(vault::all(&FORMAT.open_read_only(&path)?)?)
}

/// Refuses a missing or wrong key, or a newer file, and changes nothing.
pub fn check_key(config: &Config) -> Result<()> {
    Vault::check(config)
}

/// Refuses a missing, foreign or newer file. It needs no key, and changes nothing.
pub fn check_file(storage: &Storage) -> Result<()> {
    FORMAT.open_as_it_is(&storage.tokens_db()).map(drop)
}

/// SQLite's word on the file: `ok`, or the first damage. `None` if there is no file yet.
pub fn quick_check(storage: &Storage) -> Result<Option<String>> {
    let Some(db) = FORMAT.peek(&storage.tokens_db())? else { return Ok(None) };
    Ok(db.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?)
}

/// Writes a snapshot of the file, still sealed and in the format that it has.
pub fn copy(from: &Storage, to: &Storage) -> Result<()> {
    FORMAT.copy(&FORMAT.open_as_it_is(&from.tokens_db())?, &to.tokens_db())
}

/// Seals every grant with a new key, and returns how many there are.
pub fn rotate_key(config: &Config) -> Result<usize> {
    Vault::check(config)?;
    Vault::open(config)?.rotate_key()
}
