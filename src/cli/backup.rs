//! `backup` and `key rotate`. They exclude each other, so a backup's key fits its tokens.

use std::path::Path;

use anyhow::{Context as _, Result, bail, ensure};
use serde_json::json;

use super::context::Context;
use super::{Exit, output};
use crate::config::{Config, Storage, UsageError};
use crate::daemon::instance;
use crate::store;
use crate::support::files;
use crate::support::lock::Lock;
use crate::tokens::{self, Vault};

#[derive(clap::Subcommand)]
pub enum KeyCommand {
    /// Encrypt every token with a new key, and replace the key file
    Rotate,
}

async fn lock_key(config: &Config) -> Result<Lock> {
    let path = config.storage.lock("key");
    Lock::take(&path).await.with_context(|| format!("cannot lock {}", path.display()))
}

pub async fn backup(dir: &Path, context: &Context) -> Result<Exit> {
    let (config, target) = (context.load()?, Storage { dir: dir.to_owned() });
    let meetings = store::open_read_only(&config.storage)?;
    let grants = tokens::FORMAT.open_read_only(&config.storage.tokens_db())?;
    let is_source = dir.canonicalize().ok() == config.storage.dir.canonicalize().ok();
    if is_source || files::with_suffix(&target.meetings_db(), "-wal").exists() {
        bail!(UsageError(format!(
            "{} holds a database that is in use as meetsync's own; name another directory",
            dir.display()
        )));
    }
    let _lock = lock_key(&config).await?;
    let key = &config.tokens.key_file;
    let key_copy =
        key.strip_prefix(config.storage.private()).ok().map(|name| target.private().join(name));
    if key_copy.is_some() {
        Vault::check(&config)?;
    }
    store::create_directories(&target)
        .with_context(|| format!("cannot create {}; name another directory", dir.display()))?;
    store::FORMAT.copy(&meetings, &target.meetings_db()).context("cannot copy meetings.db")?;
    // The tokens go last, since they are what goes stale.
    tokens::FORMAT.copy(&grants, &target.tokens_db()).context("cannot copy tokens.db")?;

    if let Some(copy) = &key_copy {
        std::fs::read(key)
            .and_then(|bytes| files::replace(copy, &bytes, 0o600))
            .with_context(|| format!("cannot copy the key {}", key.display()))?;
    }
    if context.json {
        return output::json(&json!({"dir": dir, "includes_key": key_copy.is_some()}));
    }
    match key_copy {
        Some(_) => output::line(format_args!(
            "Backed up to {}, key included: guard it as you would the tokens.",
            dir.display()
        )),
        None => output::line(format_args!(
            "Backed up to {}. The key, {}, is not included.",
            dir.display(),
            key.display()
        )),
    }
}

pub async fn rotate_key(context: &Context) -> Result<Exit> {
    let config = context.load()?;
    tokens::FORMAT.open_read_only(&config.storage.tokens_db())?;
    ensure!(
        !instance::running(&config.storage).is_some_and(|daemon| daemon.key_is_credential),
        "the daemon has its key from systemd and would not see a new one; stop it, rotate, and \
         start it again"
    );
    let _lock = lock_key(&config).await?;
    Vault::check(&config)?;
    let grants = Vault::open(&config)?.rotate_key()?;
    let key_file = &config.tokens.key_file;
    if context.json {
        return output::json(&json!({"grants": grants, "key_file": key_file}));
    }
    output::line(format_args!(
        "Encrypted {grants} grant(s) with a new key, in {}. Earlier backups need the old one.",
        key_file.display()
    ))
}
