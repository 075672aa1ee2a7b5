//! One daemon to a directory.

use std::io::Write;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};

use crate::config::{Config, prefer_credential};
use crate::health::instance::{Running, running};
use crate::support::lock::Lock;

pub(super) fn refuse_second(config: &Config) -> Result<()> {
    running(&config.storage).map_or(Ok(()), |_| Err(taken(config)))
}

pub(super) async fn claim(config: &Config) -> Result<Lock> {
    let path = config.storage.daemon_lock();
    // `status` holds the lock for an instant when it looks.
    let lock = tokio::time::timeout(Duration::from_secs(1), Lock::take(&path))
        .await
        .map_err(|_| taken(config))?;
    let lock = lock.with_context(|| format!("cannot lock {}", path.display()))?;
    let key_file = &config.tokens.key_file;
    let us = Running {
        pid: Some(std::process::id()),
        key_is_credential: prefer_credential(key_file) != *key_file,
    };
    lock.file().set_len(0)?;
    lock.file()
        .write_all(&serde_json::to_vec(&us)?)
        .with_context(|| format!("cannot write {}", path.display()))?;
    Ok(lock)
}

fn taken(config: &Config) -> anyhow::Error {
    let dir = config.storage.dir.display();
    anyhow!("another meetsync daemon is already running on {dir}; stop it, or change storage.dir")
}
