//! Everything that needs an operator's attention, each with what to do about it.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use rusqlite::Connection;
use serde::Serialize;

use crate::config::Config;
use crate::daemon::instance;
use crate::model::{Outcome, Stream, Timestamp, User, UserState};
use crate::store::status;
use crate::support::files::is_forbidden;
use crate::tokens::{self, Vault};

#[derive(Serialize)]
pub struct Problem {
    pub kind: &'static str,
    /// `provider:id`; absent for a problem that is no one user's.
    pub user: Option<String>,
    pub email: Option<String>,
    pub stream: Option<Stream>,
    pub error: Option<String>,
    pub retry_at: Option<Timestamp>,
    pub fix: String,
}

impl Problem {
    fn of(user: &User, kind: &'static str, fix: impl Into<String>) -> Self {
        let (email, user) = (user.email.clone(), Some(user.handle()));
        Self { kind, user, email, stream: None, error: None, retry_at: None, fix: fix.into() }
    }

    fn general(kind: &'static str, fix: &str, error: String) -> Self {
        let (fix, error) = (fix.into(), Some(error));
        Self { kind, user: None, email: None, stream: None, error, retry_at: None, fix }
    }
}

/// What `tokens.db` says without its key.
#[derive(Default)]
struct Grants {
    owners: Vec<(i64, String, Option<String>)>,
    troubles: Vec<tokens::Trouble>,
}

/// False for a reader, who gets only what `meetings.db` shows.
pub fn may_see_grants(config: &Config) -> bool {
    !is_forbidden(&config.storage.private())
}

/// Gravest first. `everyone` says that `users` is the whole table.
pub fn find(
    config: &Config,
    db: &Connection,
    users: &[User],
    everyone: bool,
) -> Result<Vec<Problem>> {
    let mut problems = Vec::new();
    let grants = may_see_grants(config).then(|| read_grants(config)).transpose();
    let grants = grants.unwrap_or_else(|error| {
        let fix = "no token can be rotated; `meetsync check` tests the file";
        problems.push(Problem::general("tokens_unusable", fix, format!("{error:#}")));
        None
    });
    problems.extend(grants.as_ref().and_then(|_| of_key(config)));
    problems.extend(of_grants(config, users, grants.as_ref(), everyone));
    problems.extend(of_streams(config, db, users)?);
    Ok(problems)
}

fn read_grants(config: &Config) -> Result<Grants> {
    let Some(db) = tokens::FORMAT.peek(&config.storage.tokens_db())? else {
        return Ok(Grants::default());
    };
    Ok(Grants { owners: tokens::owners(&db)?, troubles: tokens::troubles(&db)? })
}

fn of_key(config: &Config) -> Option<Problem> {
    // A key that systemd passes to the daemon may well be out of our reach.
    let passed = instance::running(&config.storage).is_some_and(|daemon| daemon.key_is_credential);
    if passed || is_forbidden(&config.tokens.key_file) {
        return None;
    }
    let error = Vault::check(config).err()?;
    let fix = "meetsync cannot start without its key, so put it back";
    Some(Problem::general("key_unusable", fix, format!("{error:#}")))
}

fn of_grants(
    config: &Config,
    users: &[User],
    grants: Option<&Grants>,
    everyone: bool,
) -> Vec<Problem> {
    let troubles: HashMap<_, _> = grants
        .iter()
        .flat_map(|grants| &grants.troubles)
        .map(|grant| ((grant.provider.as_str(), grant.source_id.as_deref()), grant))
        .collect();
    let mut unclaimed: HashSet<_> = grants
        .iter()
        .flat_map(|grants| &grants.owners)
        .filter_map(|(_, provider, owner)| Some((provider, owner.as_ref()?)))
        .collect();
    let mut problems = Vec::new();
    for user in users {
        let provider = &user.provider;
        let lost = !unclaimed.remove(&(provider, &user.source_id)) && grants.is_some();
        if user.state == UserState::Removed {
            continue;
        }
        let grant = troubles.get(&(provider.as_str(), Some(user.source_id.as_str())));
        let problem = if !config.has_provider(provider) {
            Problem::of(
                user,
                "not_configured",
                format!(
                    "set {provider}.client_id, or remove the user; their token is not being rotated"
                ),
            )
        } else if lost
            || user.state == UserState::NeedsConsent
            || grant.is_some_and(|grant| grant.dead_since.is_some())
        {
            let mut fix = format!("send them {}", config.http.connect_url(provider));
            let grace = config.zoom.purge_grace.as_secs().cast_signed();
            let erased =
                grant.and_then(|grant| Timestamp::from_unix(grant.dead_since? / 1000 + grace));
            if let Some(time) =
                erased.filter(|_| provider == "zoom" && config.zoom.purge_on_removal)
            {
                fix += &format!(" before {}, when their data is erased", time.utc().date_naive());
            }
            Problem::of(user, "needs_consent", fix)
        } else if grant.is_some() {
            Problem::of(
                user,
                "refresh_failing",
                "the token is kept and retried; `meetsync check` tests the secret and the network",
            )
        } else {
            continue;
        };
        let retry_at = grant.and_then(|grant| Timestamp::from_unix(grant.due_at / 1000));
        let error = grant.map(|grant| grant.failure.clone());
        let error = error.or_else(|| lost.then(|| "tokens.db holds no grant of theirs".into()));
        problems.push(Problem { error, retry_at, ..problem });
    }
    if everyone && !unclaimed.is_empty() {
        let fix = "restore meetings.db, or let `meetsync sync` rebuild their rows";
        let error = format!("{} grant(s) have no user in meetings.db", unclaimed.len());
        problems.insert(0, Problem::general("users_missing", fix, error));
    }
    problems
}

fn of_streams(config: &Config, db: &Connection, users: &[User]) -> Result<Vec<Problem>> {
    let mut problems = Vec::new();
    for trouble in status::troubles(db)? {
        let Ok(index) = users.binary_search_by_key(&trouble.user_id, |user| user.id) else {
            continue;
        };
        let user = &users[index];
        let problem = match (trouble.outcome, trouble.stream) {
            (Outcome::Off, _) => {
                let link = config.http.connect_url(&user.provider);
                Problem::of(
                    user,
                    "stream_off",
                    format!(
                        "add the scope and send them {link}, or upgrade their plan and run \
                            `meetsync sync --full`"
                    ),
                )
            }
            (Outcome::Failed, _) if trouble.retry_at.is_some() => Problem::of(
                user,
                "rate_limited",
                "it resumes when the limit resets; if this recurs, sync less often",
            ),
            (Outcome::Failed, _) => Problem::of(
                user,
                "stream_failed",
                "the next pass retries it; `meetsync sync` does so now",
            ),
            (_, Stream::Archive) => Problem::of(
                user,
                "download_failed",
                "it is retried; `meetsync recordings archive` does so now",
            ),
            _ => Problem::of(
                user,
                "item_failed",
                "later passes retry it; `meetsync sync` does so now",
            ),
        };
        problems.push(Problem {
            stream: Some(trouble.stream),
            error: Some(trouble.error),
            retry_at: trouble.retry_at,
            ..problem
        });
    }
    Ok(problems)
}
