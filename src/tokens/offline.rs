//! What commands may do with `tokens.db` while no keeper is open.

use anyhow::Result;

use super::grant::Grant;
use super::vault::{self, FORMAT, Vault};
use crate::config::Config;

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

/// Seals every grant with a new key, and returns how many there are.
pub fn rotate_key(config: &Config) -> Result<usize> {
    Vault::check(config)?;
    Vault::open(config)?.rotate_key()
}
