//! The tests behind `check`. Apart from one token refresh for each provider, they change nothing.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Result, bail, ensure};

use super::finding::{Finding, Verdict};
use super::{capacity, credentials};
use crate::config::{Config, Storage};
use crate::model::Timestamp;
use crate::provider::Providers;
use crate::services::{Services, reserve_descriptors};
use crate::support::files;
use crate::support::text::count;
use crate::{store, tokens};

const LOW_SPACE: u64 = 256 << 20;

pub fn of_this_machine(config: &Config) -> Vec<Finding> {
    let (storage, key_file) = (&config.storage, config.tokens.key_file.display());
    let source =
        config.path.as_ref().map_or("the environment".into(), |path| path.display().to_string());
    vec![
        Finding::new(
            "config",
            reserve_descriptors(config).map(|()| Verdict::Fine(source)).map_err(Into::into),
        ),
        Finding::new("permissions", permissions(config)),
        Finding::new("disk", disk(&storage.dir)),
        Finding::new(
            "key",
            tokens::check_key(config).map(|()| Verdict::Fine(key_file.to_string())),
        ),
        Finding::new("meetings.db", integrity(&storage.meetings_db(), quick_check(storage))),
        Finding::new("tokens.db", integrity(&storage.tokens_db(), tokens::quick_check(storage))),
        Finding::new("retention", retention(config)),
    ]
}

/// What `retention.history` would remove now.
fn retention(config: &Config) -> Result<Verdict> {
    let Some(floor) = config.retention.history_from(Timestamp::now()) else {
        return Ok(Verdict::Fine("everything is kept".into()));
    };
    let expired = store::retention::count(&store::open_or_empty(&config.storage)?, floor)?;
    if expired.meetings + expired.occurrences == 0 {
        return Ok(Verdict::Fine(format!("nothing is from before {floor}")));
    }
    Ok(Verdict::Warning(format!(
        "retention.history will remove {}, {} and {} from before {floor}; recordings that the \
         provider still has, and archived files, stay",
        count(expired.meetings, "meeting"),
        count(expired.participants, "participant"),
        count(expired.occurrences, "occurrence"),
    )))
}

/// With `services`, a real grant is refreshed.
pub async fn of_providers(
    config: &Config,
    providers: &Providers,
    services: Option<&Services>,
) -> Vec<Finding> {
    let mut findings = Vec::new();
    for provider in providers.iter() {
        let (provider, name) = (&**provider, provider.facts().name);
        if let Some(app) = provider.consent() {
            findings.push(Finding::new(
                format!("{name} credentials"),
                credentials::of_consent(name, app, services).await,
            ));
            if let Ok(db) = store::open_read_only(&config.storage) {
                findings.push(Finding::new(
                    format!("{name} schedule"),
                    capacity::of_users(config, provider, &db),
                ));
            }
        }
        if let Some(account) = provider.account() {
            findings.extend(credentials::of_account(name, account).await);
            if let Ok(db) = store::open_read_only(&config.storage) {
                findings.push(Finding::new(
                    format!("{name} account budget"),
                    capacity::of_account(config, provider, account, &db),
                ));
            }
        }
        if let Some(warning) = provider.policy().retention_warning {
            findings.push(Finding::new(
                format!("{name} retention"),
                Ok(Verdict::Warning(warning.into())),
            ));
        }
    }
    findings
}

fn permissions(config: &Config) -> Result<Verdict> {
    let storage = &config.storage;
    let Ok(dir) = storage.dir.metadata() else {
        return Ok(Verdict::Fine(format!("{} is made on first use", storage.dir.display())));
    };
    let us = rustix::process::geteuid();
    ensure!(
        us.is_root() || us.as_raw() == dir.uid(),
        "{} belongs to another user; run this as them, or with sudo",
        storage.dir.display()
    );
    let side_files = [storage.meetings_db(), storage.tokens_db()]
        .map(|db| ["-wal", "-shm"].map(|end| files::with_suffix(&db, end)));
    let (mut fixes, mut exposed) = (Vec::new(), Vec::new());
    let wanted = [
        (storage.dir.clone(), 0o750),
        (storage.meetings_db(), 0o640),
        (storage.private(), 0o700),
        (storage.tokens_db(), 0o600),
    ];
    for (path, mode) in
        wanted.into_iter().chain(side_files.into_iter().flatten().map(|path| (path, 0o777)))
    {
        let Ok(found) = path.metadata() else { continue };
        if found.uid() != dir.uid() {
            fixes.push(format!("chown {}:{} {}", dir.uid(), dir.gid(), path.display()));
        }
        if found.mode() & 0o777 & !mode != 0 {
            let list = if path.starts_with(storage.private()) { &mut fixes } else { &mut exposed };
            list.push(format!("chmod {mode:o} {}", path.display()));
        }
    }
    if config.tokens.key_file.metadata().is_ok_and(|key| key.mode() & 0o007 != 0) {
        exposed.push(format!("chmod 600 {}", config.tokens.key_file.display()));
    }
    ensure!(fixes.is_empty(), "run: {}", [fixes, exposed].concat().join("; "));
    Ok(match exposed.is_empty() {
        true => Verdict::Fine(storage.dir.display().to_string()),
        false => Verdict::Warning(format!(
            "more people have access than should; run: {}",
            exposed.join("; ")
        )),
    })
}

fn disk(dir: &Path) -> Result<Verdict> {
    let free = files::free_space(dir.ancestors().find(|dir| dir.exists()).unwrap_or(dir))?;
    let text = format!("{} free", bytesize::ByteSize(free));
    Ok(if free < LOW_SPACE {
        Verdict::Warning(format!("only {text}; make more room"))
    } else {
        Verdict::Fine(text)
    })
}

/// As [`tokens::quick_check`], for `meetings.db`.
fn quick_check(storage: &Storage) -> Result<Option<String>> {
    let Some(db) = store::FORMAT.peek(&storage.meetings_db())? else { return Ok(None) };
    Ok(db.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?)
}

fn integrity(path: &Path, answer: Result<Option<String>>) -> Result<Verdict> {
    let damaged = format!("{} is damaged; restore a backup", path.display());
    match answer {
        Ok(None) => Ok(Verdict::Fine("made on first use".into())),
        Ok(Some(answer)) if answer == "ok" => Ok(Verdict::Fine("intact".into())),
        Ok(Some(answer)) => bail!("{damaged}: {answer}"),
        Err(error) if error.is::<rusqlite::Error>() => Err(error.context(damaged)),
        Err(error) => Err(error),
    }
}
