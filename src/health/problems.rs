//! Finds everything that needs an operator's attention.

use std::collections::HashMap;

use anyhow::Result;
use rusqlite::Connection;

use super::problem::Problem;
use super::{accounts, instance, postgres};
use crate::config::{Config, DEFAULT_FILES};
use crate::model::{ConnectedBy, Outcome, Stream, Timestamp, User, UserState};
use crate::provider::Providers;
use crate::store::status;
use crate::support::files::is_forbidden;
use crate::support::text::plural;
use crate::tokens::{self, Grant};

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
    let mut problems = Vec::from_iter(of_a_blank_start(config));
    let grants = may_see_grants(config).then(|| tokens::survey(config)).transpose();
    let grants = grants.unwrap_or_else(|error| {
        let fix = "no token can be rotated; `meetsync check` tests the file";
        problems.push(Problem::general("tokens_unusable", fix, format!("{error:#}")));
        None
    });
    problems.extend(grants.as_ref().and_then(|_| of_key(config)));
    let of_accounts = if everyone { accounts::problems(config, db)? } else { Vec::new() };
    let failed_for_all = of_accounts
        .iter()
        .filter_map(|problem| problem.stream.filter(|_| problem.kind != "stream_off"));
    let of_streams = of_streams(config, db, users, &failed_for_all.collect::<Vec<_>>())?;
    problems.extend(of_grants(config, users, grants.as_deref(), everyone));
    problems.extend(of_accounts.into_iter().chain(of_streams));
    if everyone && let Some(lag) = postgres::lag(config, db)? {
        problems.extend(postgres::problem(lag, instance::running(&config.storage).is_some()));
    }
    Ok(problems)
}

/// With neither settings nor data, the command was most likely run in the wrong place.
fn of_a_blank_start(config: &Config) -> Option<Problem> {
    let database = config.storage.meetings_db();
    let is_configured =
        |name: &&str| config.has_provider(name) || config.account_id(name).is_some();
    let is_set_up = config.path.is_some() || Providers::known().iter().any(is_configured);
    if is_set_up || database.exists() {
        return None;
    }
    let files = DEFAULT_FILES.map(|file| {
        std::path::absolute(file).unwrap_or_else(|_| file.into()).display().to_string()
    });
    let error = format!(
        "there is no config at {}, and no database at {}",
        files.join(" or "),
        database.display()
    );
    let fix =
        "name your config with --config, write one with `meetsync init`, or try `meetsync demo`";
    Some(Problem::general("not_set_up", fix, error))
}

fn of_key(config: &Config) -> Option<Problem> {
    // A key that systemd passes to the daemon may well be out of our reach.
    let passed = instance::running(&config.storage).is_some_and(|daemon| daemon.key_is_credential);
    if passed || is_forbidden(&config.tokens.key_file) {
        return None;
    }
    let error = tokens::check_key(config).err()?;
    let fix = "meetsync cannot start without its key, so put it back";
    Some(Problem::general("key_unusable", fix, format!("{error:#}")))
}

/// `grants` is `None` if they cannot be read.
fn of_grants(
    config: &Config,
    users: &[User],
    grants: Option<&[Grant]>,
    everyone: bool,
) -> Vec<Problem> {
    let all = || grants.into_iter().flatten();
    let mut unclaimed: HashMap<_, _> = all()
        .filter_map(|grant| Some(((grant.provider.as_str(), grant.source_id.as_deref()?), grant)))
        .collect();
    let mut problems = Vec::new();
    for user in users {
        let key = (user.provider.as_str(), user.source_id.as_str());
        if user.state != UserState::Removed {
            problems.extend(of_user(config, user, unclaimed.remove(&key), grants.is_some()));
        } else if unclaimed.get(&key).is_some_and(|grant| grant.state.is_dead()) {
            unclaimed.remove(&key);
        }
    }
    if everyone && !unclaimed.is_empty() {
        let fix = "restore meetings.db, or let `meetsync sync` rebuild their rows";
        let error = format!(
            "{} no user in meetings.db",
            plural(unclaimed.len(), "grant has", "grants have")
        );
        problems.insert(0, Problem::general("users_missing", fix, error));
    }
    problems.extend(all().filter(|grant| everyone && grant.source_id.is_none()).map(of_unowned));
    problems
}

fn of_user(
    config: &Config,
    user: &User,
    grant: Option<&Grant>,
    grants_are_known: bool,
) -> Option<Problem> {
    let provider = &user.provider;
    if user.connection == ConnectedBy::Account
        && (grant.is_none() || config.account_id(provider).is_some())
    {
        let fix = || {
            format!(
                "fill in [{provider}.account] again, or remove the user; they are not being synced"
            )
        };
        return config
            .account_id(provider)
            .is_none()
            .then(|| Problem::of(user, "not_configured", fix()));
    }
    let (is_lost, setback) =
        (grants_are_known && grant.is_none(), grant.and_then(|grant| grant.state.setback()));
    let dead_since = grant.and_then(|grant| grant.state.dead_since());
    let problem = if !config.has_provider(provider) {
        let fix = format!(
            "set {provider}.client_id, or remove the user; their token is not being rotated"
        );
        Problem::of(user, "not_configured", fix)
    } else if is_lost || dead_since.is_some() || user.state == UserState::NeedsConsent {
        let mut fix = format!("send them {}", config.http.connect_url(provider));
        if let Some((since, grace)) = dead_since.and_then(time).zip(config.purge_grace(provider)) {
            fix += &format!(
                " before {}, when their data is erased",
                (since + grace.as_secs().cast_signed()).date()
            );
        }
        Problem::of(user, "needs_consent", fix)
    } else {
        setback?;
        Problem::of(
            user,
            "refresh_failing",
            "the token is kept and retried; `meetsync check` tests the secret and the network",
        )
    };
    let lost = is_lost.then(|| "tokens.db holds no grant of theirs".into());
    Some(Problem {
        error: setback.map(|setback| setback.error.clone()).or(lost),
        retry_at: grant.filter(|_| setback.is_some()).and_then(|grant| time(grant.due_at)),
        failed_at: setback.and_then(|setback| time(setback.last_at)),
        ..problem
    })
}

fn of_unowned(grant: &Grant) -> Problem {
    let fix = "the token is kept, and each pass tries again; if it lacks a scope its owner must connect \
               again, and `meetsync users remove grant:N` lets it go";
    let origin = if grant.imported { "import" } else { "consent" };
    let mut error = format!(
        "grant:{} is from a {} {origin} that has not become a user",
        grant.id, grant.provider
    );
    error.extend(grant.state.setback().map(|setback| format!(": {}", setback.error)));
    let about = Some(format!("grant:{}", grant.id));
    Problem { about, ..Problem::general("enrolment_unfinished", fix, error) }
}

fn time(milliseconds: i64) -> Option<Timestamp> {
    Timestamp::from_unix(milliseconds / 1000)
}

/// `failed_for_all` are the streams whose failure is an account's, and is listed once as that.
fn of_streams(
    config: &Config,
    db: &Connection,
    users: &[User],
    failed_for_all: &[Stream],
) -> Result<Vec<Problem>> {
    let mut problems = Vec::new();
    for trouble in status::troubles(db)? {
        let Ok(index) = users.binary_search_by_key(&trouble.user_id, |user| user.id) else {
            continue;
        };
        let user = &users[index];
        let is_member = user.connection == ConnectedBy::Account;
        let problem = match (trouble.outcome, trouble.stream) {
            (Outcome::Failed, stream) if is_member && failed_for_all.contains(&stream) => continue,
            (Outcome::Failed, _) if trouble.of_full_sync => Problem::of(
                user,
                "stream_failed",
                "new items still arrive, and the full sync is retried; `meetsync sync --full` does so now",
            ),
            (Outcome::Off, _) if user.deactivated_at.is_some() => continue,
            (Outcome::Off, _) if is_member => Problem::of(
                user,
                "stream_off",
                "add the scope that `meetsync check` names, or upgrade their plan; then run `meetsync sync --full`",
            ),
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
            failed_at: trouble.failed_at,
            ..problem
        });
    }
    Ok(problems)
}
