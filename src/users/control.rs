//! Pausing and resuming.

use anyhow::{Result, bail};

use super::discovery::discover;
use super::roster::reconcile;
use crate::model::UserState::{Active, NeedsConsent, Paused, Removed};
use crate::model::{ConnectedBy, Timestamp, User};
use crate::provider::Member;
use crate::services::Services;
use crate::store::{accounts, users};

pub async fn pause(services: &Services, user: &User) -> Result<()> {
    if user.state == Removed {
        bail!("{}", was_removed(services, user));
    }
    let id = user.id;
    let pause = move |db: &_| {
        users::change_state(db, id, &[Active, NeedsConsent], Paused, Timestamp::now())
    };
    services.store.write(pause).await.map(drop)
}

/// Ends a pause, and for an account's member a removal too.
pub async fn resume(services: &Services, user: &User) -> Result<()> {
    let id = user.id;
    let provider = services.providers.get(&user.provider).ok();
    let account = provider
        .filter(|provider| provider.account().is_some())
        .map(|provider| provider.facts().name);
    if user.state == Removed && user.connection == ConnectedBy::User {
        if account.is_some() && welcome_back(services, &user.handle()).await? {
            return Ok(());
        }
        bail!("{}", was_removed(services, user));
    }
    let resume = move |db: &_| {
        let changed = users::change_state(db, id, &[Paused, Removed], Active, Timestamp::now())?;
        account.filter(|_| changed).map_or(Ok(()), |provider| accounts::catch_up(db, provider))
    };
    services.store.write(resume).await?;
    reconcile(services).await.map(drop)
}

/// Lets discovery add a purged member again. `name` is their address or `provider:id`. Says
/// whether any account has such a member.
pub async fn welcome_back(services: &Services, name: &str) -> Result<bool> {
    for provider in services.providers.iter() {
        let (Some(account), provider_name) = (provider.account(), provider.facts().name) else {
            continue;
        };
        let name = name.strip_prefix(&format!("{provider_name}:")).unwrap_or(name);
        let is_named = |Member { profile, .. }: &Member| {
            profile.source_id == name
                || profile.email.as_deref().is_some_and(|email| email.eq_ignore_ascii_case(name))
        };
        let session = services.account_session(&**provider)?;
        let Some(Member { profile, .. }) =
            account.members(&session).await?.into_iter().find(is_named)
        else {
            continue;
        };
        if profile.email.is_some_and(|email| provider.policy().excluded.covers(&email)) {
            bail!("{name} is in {provider_name}.account.exclude; take them out of it first");
        }
        let let_in = move |db: &_| {
            accounts::let_in(db, provider_name, &profile.source_id)?;
            if let Some(user) = users::by_source(db, provider_name, &profile.source_id)? {
                users::change_state(db, user.id, &[Removed], Active, Timestamp::now())?;
            }
            accounts::catch_up(db, provider_name)
        };
        services.store.write(let_in).await?;
        discover(services, &**provider, &session).await?;
        return Ok(true);
    }
    Ok(false)
}

/// Says so, with the way back.
pub fn was_removed(services: &Services, user: &User) -> String {
    let way_back = match user.connection {
        ConnectedBy::User => format!(
            "they can connect again at {}",
            services.config().http.connect_url(&user.provider)
        ),
        ConnectedBy::Account => "`meetsync users resume` brings them back".into(),
    };
    format!("{} was removed; {way_back}", user.label())
}
