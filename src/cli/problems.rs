//! Everything that needs an operator's attention, each with what to do about it.

use std::collections::HashMap;

use anyhow::Result;
use rusqlite::Connection;
use serde::Serialize;

use crate::config::Config;
use crate::model::{Outcome, Stream, Timestamp, User, UserState};
use crate::store::status;
use crate::tokens;

#[derive(Serialize)]
pub struct Problem {
    pub kind: &'static str,
    /// `provider:id`; absent for a grant whose owner is not known yet.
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
}

/// Gravest first.
pub fn find(config: &Config, db: &Connection, users: &[User]) -> Result<Vec<Problem>> {
    // Readers may not open tokens.db. They get the rest.
    let grants = tokens::FORMAT
        .open_read_only(&config.storage.tokens_db())
        .and_then(|db| Ok(tokens::troubles(&db)?));
    let grants = grants.unwrap_or_default();
    let grants: HashMap<_, _> = grants
        .iter()
        .map(|grant| ((grant.provider.as_str(), grant.source_id.as_deref()), grant))
        .collect();
    let mut problems = Vec::new();
    for user in users.iter().filter(|user| user.state != UserState::Removed) {
        let (provider, grant) =
            (&user.provider, grants.get(&(user.provider.as_str(), Some(user.source_id.as_str()))));
        let problem = if !config.has_provider(provider) {
            Problem::of(
                user,
                "not_configured",
                format!(
                    "set {provider}.client_id, or remove the user; their token is not being rotated"
                ),
            )
        } else if user.state == UserState::NeedsConsent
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
        problems.push(Problem {
            error: grant.map(|grant| grant.failure.clone()),
            retry_at,
            ..problem
        });
    }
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
