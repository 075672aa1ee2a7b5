//! Turns a consent or an imported token into a user.
//!
//! Tokens are stored first, as a grant with no owner, since the provider may already have
//! killed the ones before them. If finding the owner then fails, a later pass finishes the job.

use anyhow::{Result, bail};
use secrecy::SecretString;

use super::Engine;
use crate::model::UserState::{NeedsConsent, Removed};
use crate::model::{Outcome, Profile, Stream, Timestamp, User, UserState};
use crate::provider::{Provider, Session, Tokens};
use crate::store::progress::{self, Coverage};
use crate::store::users;
use crate::tokens::{Grant, GrantKey, Lease, now_ms};

/// How long an imported token that never worked stays, if its import was killed.
const ABANDONED_AFTER_MS: i64 = 3_600_000;

pub enum Enrolment {
    /// With the scopes that the grant lacks and can do without.
    Enrolled(Box<User>, Vec<String>),
    MissingScopes(Vec<String>),
    DomainNotAllowed(Option<String>),
}

pub enum Imported {
    /// With the scopes that the grant lacks.
    New(User, Vec<String>),
    /// This very token was imported before. It is spent, so it was not sent again.
    Already(User),
}

impl Engine {
    pub async fn enrol(
        &self,
        provider: &dyn Provider,
        tokens: &Tokens,
        asked_at: i64,
    ) -> Result<Enrolment> {
        let id = self.keeper.admit(provider, tokens, asked_at).await?;
        self.adopt(&self.keeper.grant(GrantKey::Id(id)).await?).await
    }

    /// Checks a refresh token by using it.
    pub async fn import(&self, provider: &str, token: SecretString) -> Result<Imported> {
        let name = self.providers.get(provider)?.facts().name;
        let (id, new) = self.keeper.admit_imported(name, token).await?;
        self.keeper.refresh(id, 0).await?;
        let grant = self.keeper.grant(GrantKey::Id(id)).await?;
        match &grant.failure {
            Some(failure) if grant.expires_at == 0 => {
                self.keeper.delete(id).await?;
                bail!("{failure}");
            }
            Some(_) if grant.dead_since.is_some() => {
                bail!("this token was imported before, and its grant has since ended")
            }
            _ => {}
        }
        if let Some(source_id) = grant.source_id.clone().filter(|_| !new) {
            let known = self.store.read(move |db| users::by_source(db, name, &source_id)).await?;
            if let Some(user) = known {
                return Ok(Imported::Already(user));
            }
        }
        match self.adopt(&grant).await {
            Ok(Enrolment::Enrolled(user, missing)) => Ok(Imported::New(*user, missing)),
            Ok(Enrolment::MissingScopes(scopes)) => {
                bail!("the grant lacks {}; the user must connect again", scopes.join(", "))
            }
            Ok(Enrolment::DomainNotAllowed(_)) => bail!("the user's domain is not allowed"),
            Err(error) => bail!(
                "{error:#}; the token is kept, and the next sync or import finishes enrolling it"
            ),
        }
    }

    /// Finishes, or drops, an enrolment that was cut short.
    pub(super) async fn resume_enrolment(&self, id: i64) -> Result<()> {
        let Some(grant) = self.keeper.vault(move |vault| vault.get(&GrantKey::Id(id))).await?
        else {
            return Ok(());
        };
        if grant.dead_since.is_some_and(|since| now_ms() - since > ABANDONED_AFTER_MS) {
            self.keeper.delete(id).await?;
        } else if grant.source_id.is_none() && grant.expires_at > 0 && grant.dead_since.is_none() {
            self.adopt(&grant).await?;
        }
        Ok(())
    }

    async fn adopt(&self, grant: &Grant) -> Result<Enrolment> {
        let (provider, access) = (self.providers.get(&grant.provider)?, &grant.secrets.access);
        let (id, name) = (grant.id, provider.facts().name);
        let missing = provider.missing_scopes(access);
        let lacks_essential = missing.iter().any(|scope| scope.essential);
        let missing = missing.into_iter().map(|scope| scope.name).collect();
        // An import has spent the only copy of its token, so it is kept if it can be of use and
        // would not take the place of a grant that works.
        let worth_keeping = match access.user_id().filter(|_| lacks_essential && grant.imported) {
            Some(owner) => self
                .state_of(name, owner)
                .await?
                .is_none_or(|state| matches!(state, NeedsConsent | Removed)),
            None => !lacks_essential,
        };
        if !worth_keeping {
            self.keeper.delete(id).await?;
            return Ok(Enrolment::MissingScopes(missing));
        }

        let lease = Lease::new(self.keeper.clone(), GrantKey::Id(id), true);
        let mut session =
            Session::managed(access.user_id().unwrap_or_default().into(), String::new(), lease);
        session.urgent = !grant.imported;
        let anyone_may = grant.imported || self.config().http.allows(None);
        let (source_id, profile) = match (provider.profile(&session).await, access.user_id()) {
            (Ok(profile), known) => {
                (known.map_or_else(|| profile.source_id.clone(), Into::into), Some(profile))
            }
            (Err(_), Some(known)) if anyone_may => (known.to_owned(), None),
            (Err(error), _) => return Err(error.into()),
        };
        let email = profile.as_ref().and_then(|profile| profile.email.clone());
        // Someone already enrolled, say by import, may renew their consent whatever their domain.
        if !anyone_may
            && !self.config().http.allows(email.as_deref())
            && self.state_of(name, &source_id).await?.is_none_or(|state| state == Removed)
        {
            // The token is dropped either way, so a failure to revoke it leaves nothing usable.
            let _ = provider.revoke(access).await;
            self.keeper.delete(id).await?;
            return Ok(Enrolment::DomainNotAllowed(email));
        }

        let owner = source_id.clone();
        self.keeper.vault(move |vault| vault.bind(id, &owner)).await?;
        let user = self.store.write(move |db| add_user(db, name, source_id, profile)).await?;
        self.keeper.changed.notify_one();
        Ok(Enrolment::Enrolled(Box::new(user), missing))
    }

    async fn state_of(&self, provider: &'static str, source_id: &str) -> Result<Option<UserState>> {
        let source_id = source_id.to_owned();
        Ok(self
            .store
            .read(move |db| users::by_source(db, provider, &source_id))
            .await?
            .map(|user| user.state))
    }
}

fn add_user(
    db: &rusqlite::Connection,
    provider: &str,
    source_id: String,
    profile: Option<Profile>,
) -> rusqlite::Result<User> {
    let now = Timestamp::now();
    let id = users::enrol(db, provider, &source_id, now)?;
    if let Some(profile) = profile {
        let profile = Profile { source_id, ..profile };
        let rows_changed = users::save_profile(db, provider, &profile, now)?.into();
        if profile.gap.is_none() {
            let coverage = Some(Coverage { from: None, full_at: Some(now) });
            let run = progress::Run {
                started_at: now,
                outcome: Outcome::Ok,
                rows_changed,
                error: None,
                retry_at: None,
                coverage,
            };
            progress::finish(db, id, Stream::Profile, &run, now)?;
        }
    }
    users::get(db, id)?.ok_or(rusqlite::Error::QueryReturnedNoRows)
}
