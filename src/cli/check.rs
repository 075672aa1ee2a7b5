//! `check`. Apart from one token refresh for each provider, it changes nothing.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context as _, Result, bail, ensure};
use rusqlite::Connection;
use serde::Serialize;
use serde_json::json;

use super::context::Context;
use super::{Exit, output};
use crate::config::{Config, UsageError};
use crate::model::Timestamp;
use crate::provider::{ErrorKind, Provider, Providers};
use crate::store::{self, status};
use crate::support::files;
use crate::support::sqlite::Format;
use crate::tokens::{self, GrantKey, Vault};

const LOW_SPACE: u64 = 256 << 20;

#[derive(Serialize)]
struct Finding {
    check: String,
    /// `ok`, `warn` or `fail`.
    result: &'static str,
    detail: String,
    #[serde(skip)]
    usage: bool,
}

enum Verdict {
    Fine(String),
    Warning(String),
}

impl Finding {
    fn new(check: impl Into<String>, verdict: Result<Verdict>) -> Self {
        let usage = verdict.as_ref().is_err_and(|error| error.is::<UsageError>());
        let (result, detail) = match verdict {
            Ok(Verdict::Fine(detail)) => ("ok", detail),
            Ok(Verdict::Warning(detail)) => ("warn", detail),
            Err(error) => ("fail", format!("{error:#}")),
        };
        Self { check: check.into(), result, detail, usage }
    }
}

pub async fn run(context: &Context) -> Result<Exit> {
    let config = context.load()?;
    let (providers, storage) = (Providers::new(&config)?, &config.storage);
    let source =
        config.path.as_ref().map_or("the environment".into(), |path| path.display().to_string());
    let mut findings = vec![
        Finding::new("config", Ok(Verdict::Fine(source))),
        Finding::new("permissions", permissions(&config)),
        Finding::new("disk", disk(&storage.dir)),
        Finding::new(
            "key",
            Vault::check(&config)
                .map(|()| Verdict::Fine(config.tokens.key_file.display().to_string())),
        ),
        Finding::new("meetings.db", integrity(&store::FORMAT, &storage.meetings_db())),
        Finding::new("tokens.db", integrity(&tokens::FORMAT, &storage.tokens_db())),
    ];
    let files_usable =
        findings.iter().all(|finding| finding.result != "fail") && storage.tokens_db().exists();
    for provider in providers.iter() {
        let name = provider.facts().name;
        let verdict = credentials(&**provider, files_usable.then_some(context)).await;
        findings.push(Finding::new(format!("{name} credentials"), verdict));
        if let Ok(db) = store::open_read_only(storage) {
            findings.push(Finding::new(
                format!("{name} schedule"),
                capacity(&config, &**provider, &db),
            ));
        }
    }
    if config.zoom.credentials.is_some() && !config.zoom.purge_on_removal {
        let advice =
            "Zoom's terms require erasing a removed user's data; set zoom.purge_on_removal = true";
        findings.push(Finding::new("zoom retention", Ok(Verdict::Warning(advice.into()))));
    }

    let failed = findings.iter().any(|finding| finding.result == "fail");
    if context.json {
        output::json(&json!({"ok": !failed, "checks": findings}))?;
    } else {
        for Finding { check, result, detail, .. } in &findings {
            output::line(format_args!("{result:<5} {check:<22} {detail}"))?;
        }
    }
    if let Some(finding) = findings.iter().find(|finding| finding.usage) {
        bail!(UsageError(finding.detail.clone()));
    }
    Ok(if failed { Exit::Failed } else { Exit::Done })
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

fn integrity(format: &Format, path: &Path) -> Result<Verdict> {
    let damaged = || format!("{} is damaged; restore a backup", path.display());
    let db = match format.peek(path) {
        Err(error) if error.is::<rusqlite::Error>() => return Err(error.context(damaged())),
        other => other?,
    };
    let Some(db) = db else {
        return Ok(Verdict::Fine("made on first use".into()));
    };
    let answer: String =
        db.query_row("PRAGMA quick_check(1)", [], |row| row.get(0)).with_context(damaged)?;
    ensure!(answer == "ok", "{}: {answer}", damaged());
    Ok(Verdict::Fine("intact".into()))
}

/// Refreshing a real grant proves the secret. With none, a made-up token shows that the
/// provider can be reached, and at some providers that the secret is right.
async fn credentials(provider: &dyn Provider, context: Option<&Context>) -> Result<Verdict> {
    let name = provider.facts().name;
    let network = || format!("check the network, any proxy, and the URLs under [{name}]");
    if let Some(context) = context {
        let refreshed = context.with_engine(async |engine| {
            let Some((id, version)) =
                engine.keeper.vault(move |vault| vault.healthiest(name)).await?
            else {
                return Ok(None);
            };
            engine.keeper.refresh(id, version).await?;
            Ok(Some(engine.keeper.grant(GrantKey::Id(id)).await?))
        });
        match refreshed.await?.map(|grant| grant.failure) {
            Some(None) => return Ok(Verdict::Fine("a token was refreshed".into())),
            Some(Some(failure)) if failure.contains("client_secret") => bail!(failure),
            _ => {}
        }
    }
    let Err(error) = provider.refresh(&"meetsync-check".into()).await else {
        bail!("the server accepted a made-up token; {}", network());
    };
    match error.kind() {
        ErrorKind::GrantRejected => {
            Ok(Verdict::Fine("the client id and secret were accepted".into()))
        }
        ErrorKind::TokenRequestRejected => {
            Ok(Verdict::Fine("reachable; only a real grant can prove the secret".into()))
        }
        ErrorKind::ClientRejected => {
            bail!("{error}; check {name}.client_id and {name}.client_secret")
        }
        _ => bail!("{error}; {}", network()),
    }
}

/// Compares the requests that quiet passes need with the rate limit.
fn capacity(config: &Config, provider: &dyn Provider, db: &Connection) -> Result<Verdict> {
    let (facts, limit, now) =
        (provider.facts(), provider.policy().requests_per_second, Timestamp::now());
    let intervals = config.schedule.streams().map(|(_, cron)| cron.mean_interval(now));
    let rate = |load: &status::Load| {
        let streams = facts.quiet_requests.iter().zip(intervals);
        let requests = |cost: &crate::provider::Cost| {
            i64::from(cost.per_user) * load.users + i64::from(cost.per_meeting) * load.meetings
        };
        let upkeep = load.users as f64 / 3000.0 + load.renewals;
        streams.map(|(cost, interval)| requests(cost) as f64 / interval).sum::<f64>() + upkeep
    };
    let needed = status::loads(db, facts.name, facts.limit_per_account)?
        .iter()
        .map(rate)
        .fold(0.0, f64::max);
    let text = format!("needs about {needed:.2} requests a second, and the rate limit is {limit}");
    Ok(match needed > limit {
        true => Verdict::Warning(format!(
            "{text}; run the schedules less often, or raise {}.requests_per_second",
            facts.name
        )),
        false => Verdict::Fine(text),
    })
}
