//! How whole accounts and their events are doing.

use std::collections::BTreeMap;

use anyhow::Result;
use rusqlite::Connection;
use serde::Serialize;

use super::problem::Problem;
use crate::config::Config;
use crate::model::{Outcome, Stream, Subject, Timestamp};
use crate::provider::Providers;
use crate::store::{accounts, progress};
use crate::sync::InboxState;

#[derive(Serialize)]
pub struct AccountStatus {
    pub provider: &'static str,
    pub account_id: String,
    pub streams: BTreeMap<Stream, AccountStream>,
}

#[derive(Serialize)]
pub struct AccountStream {
    pub last_success_at: Option<Timestamp>,
    pub covered_from: Option<Timestamp>,
    /// `off` if each user's own calls stand in for the account's.
    pub last_outcome: Option<Outcome>,
}

#[derive(Serialize)]
pub struct WebhookStatus {
    pub provider: &'static str,
    #[serde(flatten)]
    pub inbox: InboxState,
}

fn configured(config: &Config) -> impl Iterator<Item = (&'static str, &str)> {
    Providers::known().into_iter().filter_map(|name| Some((name, config.account_id(name)?)))
}

pub fn statuses(config: &Config, db: &Connection) -> Result<Vec<AccountStatus>> {
    let mut all = Vec::new();
    for (provider, account_id) in configured(config) {
        let mut streams = BTreeMap::new();
        for stream in accounts::STREAMS {
            let state = progress::get(db, Subject::Account(provider), stream)?;
            let (last_success_at, covered_from) = (state.covered_until, state.covered_from);
            streams.insert(
                stream,
                AccountStream { last_success_at, covered_from, last_outcome: state.outcome },
            );
        }
        all.push(AccountStatus { provider, account_id: account_id.into(), streams });
    }
    Ok(all)
}

pub fn webhooks(config: &Config) -> Vec<WebhookStatus> {
    let with_secret = Providers::known().into_iter().filter(|name| config.takes_events(name));
    with_secret
        .map(|provider| WebhookStatus {
            provider,
            inbox: InboxState::read(&config.storage, provider),
        })
        .collect()
}

pub fn problems(config: &Config, db: &Connection) -> Result<Vec<Problem>> {
    let mut problems = Vec::new();
    for (provider, _) in configured(config) {
        for stream in accounts::STREAMS {
            let state = progress::get(db, Subject::Account(provider), stream)?;
            let (kind, fix, error) = match (state.outcome, state.error, state.full_error) {
                (Some(Outcome::Failed), Some(error), _) if state.retry_at.is_some() => (
                    "rate_limited",
                    "it resumes when the limit resets; if this recurs, sync less often",
                    error,
                ),
                (Some(Outcome::Failed), Some(error), _) | (_, _, Some(error)) => (
                    "account_failed",
                    "later passes retry it; `meetsync check` tests the account's credentials and scopes",
                    error,
                ),
                // Users' own lists give the same recordings, but not the same history.
                (Some(Outcome::Off), Some(error), _) if stream == Stream::History => (
                    "stream_off",
                    "only scheduled, personal-room and recorded meetings are found; `meetsync check` \
                     names the scopes to add, then run `meetsync sync --full`",
                    error,
                ),
                _ => continue,
            };
            problems.push(Problem {
                about: Some(format!("{provider}:account")),
                stream: Some(stream),
                retry_at: state.retry_at,
                failed_at: state.attempted_at,
                ..Problem::general(kind, fix, format!("the {provider} account: {error}"))
            });
        }
        for stray in
            accounts::stray_hosts(db, provider)?.into_iter().filter(|stray| stray.user_id.is_none())
        {
            let fix = format!(
                "what they host is not stored; add them to the account again, or list them in {provider}.account.exclude"
            );
            let error = format!("the host {} matches no user", stray.host);
            let about = Some(stray.host);
            problems.push(Problem { about, ..Problem::general("host_unmatched", &fix, error) });
        }
    }
    Ok(problems)
}
