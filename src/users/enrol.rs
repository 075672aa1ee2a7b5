//! Turns a consent or an imported token into a user.
//!
//! Tokens are stored first, as a grant with no owner, since the provider may already have
//! killed the ones before them. If finding the owner then fails, a later pass finishes the job.

use std::collections::HashSet;

use anyhow::{Context, Result, bail, ensure};
use rusqlite::Connection;
use secrecy::{ExposeSecret, SecretString};

use super::admission::{self, Admission, Applicant};
use super::removal::lock_user;
use crate::model::{Outcome, Profile, Stream, Subject, Timestamp, User};
use crate::provider::{Access, LimitScope, Priority, Provider, Session, Tokens};
use crate::services::Services;
use crate::store::progress::{self, Progress, RunRecord};
use crate::store::{accounts, users};
use crate::support::fingerprint;
use crate::tokens::{Grant, GrantKey, Lease, now_ms};

const KEPT: &str = "the token is kept, and the next sync or import finishes enrolling it";

pub enum Enrolment {
    /// With the scopes that the grant lacks and can do without.
    Enrolled(Box<User>, Vec<String>),
    MissingScopes(Vec<String>),
    NotAllowed(Option<String>),
}

pub enum Imported {
    /// With the scopes that the grant lacks.
    New(User, Vec<String>),
    /// This very token was imported before. It is spent, so it was not sent again.
    Already(User),
}

/// The tokens of one import. One that stands twice is sent once, since a second use may end its
/// grant.
#[derive(Default)]
pub struct SeenTokens(HashSet<String>);

impl SeenTokens {
    /// Notes the token, and says whether it was noted before.
    pub fn is_repeat(&mut self, provider: &str, token: &SecretString) -> bool {
        !self.0.insert(fingerprint(format!("{provider}:{}", token.expose_secret())))
    }
}

pub async fn enrol(
    services: &Services,
    provider: &'static str,
    tokens: &Tokens,
    asked_at: i64,
) -> Result<Enrolment> {
    adopt(services, services.keeper.admit(provider, tokens, asked_at).await?).await
}

/// Checks a refresh token by using it.
pub async fn import(
    services: &Services,
    provider: &'static str,
    token: SecretString,
) -> Result<Imported> {
    let keeper = &services.keeper;
    services.providers.consent(provider)?;
    let (id, is_new) = keeper.admit_imported(provider, token).await?;
    let replaced = "a newer grant of the same user has taken this one's place";
    let stored = keeper.grant(GrantKey::Id(id)).await?.context(replaced)?;
    if !stored.has_worked() {
        keeper.refresh(&stored).await?;
    }
    // The daemon may be trying the same token. What it gets is ours to keep.
    let held = keeper.hold(id).await?.context(replaced)?;
    let grant = held.grant.clone();
    match grant.state.setback() {
        Some(setback) if admission::is_stillborn(&grant) => {
            held.delete().await?;
            bail!("{}", setback.error);
        }
        Some(setback) if !grant.has_worked() => bail!("{}; {KEPT}", setback.error),
        Some(_) if grant.state.is_dead() => {
            bail!("this token was imported before, and its grant has since ended")
        }
        _ => drop(held),
    }
    if let Some(owner) = grant.source_id.filter(|_| !is_new)
        && let Some(user) = stored_user(services, provider, &owner).await?
    {
        return Ok(Imported::Already(user));
    }
    match adopt(services, id).await {
        Ok(Enrolment::Enrolled(user, missing)) => Ok(Imported::New(*user, missing)),
        Ok(Enrolment::MissingScopes(scopes)) => bail!(
            "the grant lacks {}, so it is kept but not used; the user must connect again",
            scopes.join(", ")
        ),
        Ok(Enrolment::NotAllowed(_)) => bail!("the token's owner is excluded from syncing"),
        Err(error) => bail!("{error:#}; {KEPT}"),
    }
}

/// Finishes, or lets go of, an enrolment that was cut short.
pub(super) async fn finish(services: &Services, grant: &Grant) -> Result<()> {
    if !grant.has_worked() && !grant.state.is_dead() {
        services.keeper.refresh(grant).await?;
    }
    let now = services.keeper.grant(GrantKey::Id(grant.id)).await?;
    let Some(grant) = now.filter(|grant| grant.source_id.is_none()) else {
        return Ok(());
    };
    let adopted = match grant.state.setback() {
        _ if grant.state.is_dead() => Ok(()),
        Some(setback) if !grant.has_worked() => bail!("{}", setback.error),
        _ => adopt(services, grant.id).await.map(drop),
    };
    if let Some(held) = services.keeper.hold(grant.id).await?
        && admission::is_abandoned(&held.grant, now_ms())
    {
        return held.delete().await;
    }
    adopted
}

async fn adopt(services: &Services, id: i64) -> Result<Enrolment> {
    let (grant, access) = services.keeper.access(GrantKey::Id(id)).await?;
    let (provider, app) =
        (services.providers.get(&grant.provider)?, services.providers.consent(&grant.provider)?);
    let (name, policy, config) = (provider.facts().name, provider.policy(), services.config());
    let missing = app.missing_scopes(&access);
    let lacks_essential_scope = missing.iter().any(|scope| scope.essential);
    let missing: Vec<_> = missing.into_iter().map(|scope| scope.name).collect();
    if lacks_essential_scope && !grant.imported {
        discard(services, id).await?;
        return Ok(Enrolment::MissingScopes(missing));
    }

    let needs_no_address = grant.imported || config.http.allows(None);
    let (source_id, profile) =
        match (read_profile(services, &**provider, &grant, &access).await, access.user_id()) {
            (Ok(profile), Some(known)) => (known.to_owned(), Some(profile)),
            (Ok(profile), None) => (profile.source_id.clone(), Some(profile)),
            (Err(_), Some(known)) if needs_no_address => (known.to_owned(), None),
            (Err(_), None) if lacks_essential_scope => {
                return Ok(Enrolment::MissingScopes(missing));
            }
            (Err(error), _) => return Err(error),
        };
    let email = profile.as_ref().and_then(|profile| profile.email.clone());

    let _lock = lock_user(services, name, &source_id).await?;
    let applicant = Applicant {
        imported: grant.imported,
        lacks_essential_scope,
        domain_is_allowed: config.http.allows(email.as_deref()),
        is_excluded: email.as_deref().is_some_and(|email| policy.excluded.covers(email)),
        state: stored_user(services, name, &source_id).await?.map(|user| user.state),
    };
    match admission::admit(applicant) {
        Admission::Enrol => {
            let is_bound = services.keeper.bind(id, source_id.clone()).await?;
            ensure!(is_bound, "the user was removed meanwhile, and must connect again");
            let user =
                services.store.write(move |db| add_user(db, name, source_id, profile)).await?;
            services.keeper.changed.notify_one();
            Ok(Enrolment::Enrolled(Box::new(user), missing))
        }
        Admission::SetAside => Ok(Enrolment::MissingScopes(missing)),
        Admission::RefusePerson => {
            // The token is dropped either way, so a failure to revoke it leaves nothing usable.
            let _ = app.revoke(&access).await;
            discard(services, id).await?;
            Ok(Enrolment::NotAllowed(email))
        }
    }
}

async fn read_profile(
    services: &Services,
    provider: &dyn Provider,
    grant: &Grant,
    access: &Access,
) -> Result<Profile> {
    let lease = Lease::new(services.keeper.clone(), GrantKey::Id(grant.id), Some(now_ms()));
    let session = Session {
        // Whose limit this counts against is not known yet, so its 429 must pause nobody else.
        limit: match provider.facts().limit_scope {
            LimitScope::Everyone => String::new(),
            LimitScope::Account | LimitScope::User => format!("grant {}", grant.id),
        },
        priority: if grant.imported { Priority::Incremental } else { Priority::Urgent },
        ..Session::with_tokens(access.user_id().unwrap_or_default(), lease)
    };
    Ok(provider.profile(&session).await?)
}

/// Deletes a grant, unless it has been given an owner meanwhile.
async fn discard(services: &Services, id: i64) -> Result<()> {
    match services.keeper.hold(id).await? {
        Some(held) if held.grant.source_id.is_none() => held.delete().await,
        _ => Ok(()),
    }
}

async fn stored_user(
    services: &Services,
    provider: &'static str,
    source_id: &str,
) -> Result<Option<User>> {
    let source_id = source_id.to_owned();
    services.store.read(move |db| users::by_source(db, provider, &source_id)).await
}

fn add_user(
    db: &Connection,
    provider: &str,
    source_id: String,
    profile: Option<Profile>,
) -> rusqlite::Result<User> {
    let now = Timestamp::now();
    let id = users::enrol(db, provider, &source_id, now)?;
    accounts::let_in(db, provider, &source_id)?;
    if let Some(profile) = profile {
        let profile = Profile { source_id, ..profile };
        let rows_changed = users::save_profile(db, provider, &profile, now)?.into();
        if profile.gap.is_none() {
            let (subject, time, outcome) = (Subject::User(id), Some(now), Outcome::Ok);
            let runs = progress::get(db, subject, Stream::Profile)?.runs + 1;
            let read = Progress {
                attempted_at: time,
                outcome: Some(outcome),
                covered_until: time,
                full_at: time,
                runs,
                ..Progress::default()
            };
            progress::set(db, subject, Stream::Profile, &read)?;
            let run = RunRecord { started_at: now, outcome, rows_changed, error: None };
            progress::record_run(db, id, Stream::Profile, &run, now)?;
        }
    }
    users::get(db, id)?.ok_or(rusqlite::Error::QueryReturnedNoRows)
}
