//! Backups and key rotation. They exclude each other, so a backup's key fits its tokens.

use std::path::Path;

use anyhow::{Context as _, Result, bail, ensure};

use crate::config::{Config, Storage, UsageError};
use crate::health::instance;
use crate::support::files;
use crate::support::lock::Lock;
use crate::{store, tokens};

async fn lock_key(config: &Config) -> Result<Lock> {
    let path = config.storage.lock("key");
    Lock::take(&path).await.with_context(|| format!("cannot lock {}", path.display()))
}

/// Copies both databases in the format that they have. Says whether the key went along.
pub async fn copy(config: &Config, dir: &Path) -> Result<bool> {
    let target = Storage { dir: dir.to_owned() };
    let meetings = store::FORMAT.open_as_it_is(&config.storage.meetings_db())?;
    tokens::check_file(&config.storage)?;
    let is_source = dir.canonicalize().ok() == config.storage.dir.canonicalize().ok();
    if is_source || files::with_suffix(&target.meetings_db(), "-wal").exists() {
        bail!(UsageError(format!(
            "{} holds a database that is in use as meetsync's own; name another directory",
            dir.display()
        )));
    }
    let _lock = lock_key(config).await?;
    let key = &config.tokens.key_file;
    let key_copy =
        key.strip_prefix(config.storage.private()).ok().map(|name| target.private().join(name));
    if key_copy.is_some() {
        tokens::check_key(config)?;
    }
    store::create_directories(&target)
        .with_context(|| format!("cannot create {}; name another directory", dir.display()))?;
    store::FORMAT.copy(&meetings, &target.meetings_db()).context("cannot copy meetings.db")?;
    store::feed::disown_cursors(&target.meetings_db()).context("cannot mark the copy")?;
    if let Some(list) = store::rules::read_list(&config.storage)? {
        store::rules::write_list(&target, &list)?;
    }
    // The tokens go last, since they are what goes stale.
    tokens::copy(&config.storage, &target).context("cannot copy tokens.db")?;

    if let Some(copy) = &key_copy {
        std::fs::read(key)
            .and_then(|bytes| files::replace(copy, &bytes, 0o600))
            .with_context(|| format!("cannot copy the key {}", key.display()))?;
    }
    Ok(key_copy.is_some())
}

/// Returns how many grants there are.
pub async fn rotate_key(config: &Config) -> Result<usize> {
    tokens::check_file(&config.storage)?;
    ensure!(
        !instance::running(&config.storage).is_some_and(|daemon| daemon.key_is_credential),
        "the daemon has its key from systemd and would not see a new one; stop it, rotate, and \
         start it again"
    );
    let _lock = lock_key(config).await?;
    tokens::rotate_key(config)
}
