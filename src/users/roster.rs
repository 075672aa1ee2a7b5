//! Keeps the `users` table in step with the grants and the settings.

use std::collections::HashMap;

use anyhow::{Result, anyhow};
use futures_util::FutureExt;

use super::enrol;
use super::removal::{self, lock_user, reason_to_purge};
use crate::model::UserState::{self, Active, NeedsConsent, Removed};
use crate::model::{ConnectedBy, Timestamp, User};
use crate::services::Services;
use crate::store::{accounts, users};
use crate::support::throttle::Throttle;
use crate::tokens::{Grant, GrantKey, now_ms};

/// What one user's row needs.
#[derive(Debug, PartialEq, Eq)]
enum Mend {
    SetState(UserState),
    /// Their account is no longer configured, and they have a grant of their own.
    UseOwnGrant,
    /// The row is older than the grant, as after a restore.
    Reinstate,
}

fn mend(user: &User, grant: Option<&Grant>, has_account: bool) -> Option<Mend> {
    let has_usable_grant = grant.is_some_and(|grant| !grant.state.is_dead());
    match (user.connection, user.state) {
        (_, Removed) => has_usable_grant.then_some(Mend::Reinstate),
        (ConnectedBy::Account, _) if !has_account && grant.is_some() => Some(Mend::UseOwnGrant),
        (ConnectedBy::Account, NeedsConsent) => Some(Mend::SetState(Active)),
        (ConnectedBy::User, NeedsConsent) if has_usable_grant => Some(Mend::SetState(Active)),
        (ConnectedBy::User, Active) if !has_usable_grant => Some(Mend::SetState(NeedsConsent)),
        _ => None,
    }
}

/// What [`reconcile`] found that takes requests or a long time to put right.
#[derive(Default)]
pub struct Leftovers {
    /// Grants whose enrolment was cut short.
    unowned: Vec<Grant>,
    to_purge: Vec<User>,
}

impl Leftovers {
    /// Keeps only the enrolments that pass `test`, since each try costs requests.
    pub fn retain_enrolments(&mut self, test: impl FnMut(&Grant) -> bool) {
        self.unowned.retain(test);
    }

    pub fn is_empty(&self) -> bool {
        self.unowned.is_empty() && self.to_purge.is_empty()
    }
}

/// Sets each user's state from their grant, and adds a user for a grant that has none.
pub async fn reconcile(services: &Services) -> Result<Leftovers> {
    open_accounts(services).await?;
    // Users are read first: a user is written after their grant, so none seems to lack one.
    let everyone = services.store.read(users::all).await?;
    let mut leftovers = Leftovers::default();
    let mut unclaimed = HashMap::new();
    for grant in services.keeper.grants().await? {
        match grant.source_id.clone() {
            Some(owner) => drop(unclaimed.insert((grant.provider.clone(), owner), grant)),
            None if services.providers.consent(&grant.provider).is_ok() => {
                leftovers.unowned.push(grant)
            }
            None => {}
        }
    }
    let settings: HashMap<_, _> = services
        .providers
        .iter()
        .map(|provider| (provider.facts().name, (provider.policy(), provider.account().is_some())))
        .collect();

    let (mut writes, mut to_reinstate) = (Vec::new(), Vec::new());
    for user in everyone {
        let key = (user.provider.clone(), user.source_id.clone());
        let grant = unclaimed.remove(&key);
        let settings = settings.get(user.provider.as_str());
        match mend(&user, grant.as_ref(), settings.is_some_and(|(_, has_account)| *has_account)) {
            Some(Mend::Reinstate) => to_reinstate.push(key),
            Some(mend) => writes.push((user.id, user.state, mend)),
            None => {}
        }
        if settings.is_some_and(|(policy, _)| {
            reason_to_purge(&user, grant.as_ref(), policy, now_ms()).is_some()
        }) {
            leftovers.to_purge.push(user);
        }
    }
    if !writes.is_empty() {
        services
            .store
            .write(move |db| writes.iter().try_for_each(|write| apply(db, write)))
            .await?;
    }
    for (provider, owner) in to_reinstate.into_iter().chain(unclaimed.into_keys()) {
        reinstate(services, provider, owner).await?;
    }
    Ok(leftovers)
}

fn apply(
    db: &rusqlite::Connection,
    (id, from, mend): &(i64, UserState, Mend),
) -> rusqlite::Result<()> {
    let now = Timestamp::now();
    match mend {
        Mend::SetState(to) => users::change_state(db, *id, &[*from], *to, now).map(drop),
        Mend::UseOwnGrant => users::connect(db, *id, ConnectedBy::User, now).map(drop),
        Mend::Reinstate => Ok(()),
    }
}

async fn open_accounts(services: &Services) -> Result<()> {
    let opened = services.store.read(accounts::opened).await?;
    for provider in services.providers.iter() {
        let Some(account) = provider.account() else { continue };
        let wanted = (provider.facts().name.to_owned(), account.account_id());
        if !opened.contains(&wanted) {
            services.store.write(move |db| accounts::open(db, &wanted.0, &wanted.1)).await?;
        }
    }
    Ok(())
}

/// Gives a grant's owner their row, unless someone is enrolling or removing them right now.
async fn reinstate(services: &Services, provider: String, owner: String) -> Result<()> {
    let Some(_lock) = lock_user(services, &provider, &owner).now_or_never().transpose()? else {
        return Ok(());
    };
    if services.keeper.grant(GrantKey::User(provider.clone(), owner.clone())).await?.is_none() {
        return Ok(());
    }
    let add = move |db: &_| match users::by_source(db, &provider, &owner)? {
        Some(user) if user.state != Removed => Ok(()),
        _ => users::enrol(db, &provider, &owner, Timestamp::now()).map(drop),
    };
    services.store.write(add).await
}

/// Deals with the leftovers, each on its own. Returns how many failed.
pub async fn tidy(services: &Services, leftovers: Leftovers, throttle: &Throttle) -> usize {
    let mut failed = 0;
    let mut report = |task, result: Result<Option<String>>| {
        let result =
            result.and_then(|warning| warning.map_or(Ok(()), |warning| Err(anyhow!(warning))));
        failed += usize::from(result.is_err());
        throttle.report(task, result);
    };
    for grant in leftovers.unowned {
        report("enrolment", enrol::finish(services, &grant).await.map(|()| None));
    }
    let mut purged_any = false;
    for user in leftovers.to_purge {
        let removal = removal::purge_if_due(services, &user).await;
        purged_any |= removal.as_ref().is_ok_and(|removal| removal.purged);
        report("purge", removal.map(|removal| removal.warnings.into_iter().next()));
    }
    if purged_any {
        report("purge", removal::scrub(services).await);
    }
    failed
}

#[cfg(test)]
mod tests {
    use super::Mend::*;
    use super::*;
    use crate::model::UserState::Paused;

    #[test]
    fn a_users_state_follows_their_grant_and_their_account() {
        let [live, failing, dead] = Grant::samples();
        let (own, member) = (User::sample, |state| User {
            connection: ConnectedBy::Account,
            ..User::sample(state)
        });
        for (user, grant, has_account, wanted) in [
            (own(Active), Some(&failing), false, None),
            (own(Active), Some(&dead), false, Some(SetState(NeedsConsent))),
            (own(Active), None, true, Some(SetState(NeedsConsent))),
            (own(NeedsConsent), Some(&live), false, Some(SetState(Active))),
            (own(Paused), Some(&dead), false, None),
            (own(Removed), Some(&live), false, Some(Reinstate)),
            (own(Removed), Some(&dead), false, None),
            (member(Active), Some(&dead), true, None),
            (member(NeedsConsent), None, true, Some(SetState(Active))),
            (member(Active), Some(&live), false, Some(UseOwnGrant)),
            (member(Active), None, false, None),
            (member(Removed), None, true, None),
        ] {
            assert_eq!(mend(&user, grant, has_account), wanted, "{user:?} {grant:?}");
        }
    }
}
