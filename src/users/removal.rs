//! Takes a user's grant away, and their rows too if they are to be purged.

use std::io;

use anyhow::{Context, Result, bail};
use tracing::info;

use crate::config::{Archive, UsageError};
use crate::model::UserState::{Active, NeedsConsent, Paused, Removed};
use crate::model::{ConnectedBy, Timestamp, User};
use crate::provider::{Policy, Revocation, TokenSource};
use crate::services::Services;
use crate::store::{accounts, recording_files, users};
use crate::support::fingerprint;
use crate::support::lock::Lock;
use crate::tokens::{Grant, GrantKey, Lease, now_ms};

const REMOVE_THE_APP: &str = "the user can remove the app in their provider's settings";

#[derive(Default)]
pub struct Removal {
    pub purged: bool,
    /// What could not be done, and what the operator can do about it.
    pub warnings: Vec<String>,
    /// What the operator should know, though nothing went wrong.
    pub notes: Vec<String>,
}

/// Why the settings say to erase a user.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Removed,
    /// Their grant has been dead for longer than the grace period.
    Lapsed,
    Excluded,
}

pub fn reason_to_purge(
    user: &User,
    grant: Option<&Grant>,
    policy: &Policy,
    now: i64,
) -> Option<Reason> {
    if user.email.as_deref().is_some_and(|email| policy.excluded.covers(email)) {
        return Some(Reason::Excluded);
    }
    let grace = policy.purge_after?.as_millis() as i64;
    let Some(grant) = grant else {
        return (user.state == Removed).then_some(Reason::Removed);
    };
    let has_lapsed = grant.state.dead_since().is_some_and(|since| now - since >= grace);
    (has_lapsed && user.connection == ConnectedBy::User).then_some(Reason::Lapsed)
}

pub(super) async fn lock_user(
    services: &Services,
    provider: &str,
    source_id: &str,
) -> Result<Lock> {
    services.lock(&format!("member-{}", fingerprint(format!("{provider}:{source_id}")))).await
}

/// Revokes and deletes a user's grant. Their rows stay, unless `purge` or the provider's
/// settings say otherwise.
pub async fn remove(services: &Services, user: &User, purge: bool) -> Result<Removal> {
    let lock = lock_user(services, &user.provider, &user.source_id).await?;
    let mut removal =
        Removal { purged: purge || purges_on_removal(services, user), ..Removal::default() };
    // The grant goes first, so a removed user never has a live one.
    end_grant(services, user, &mut removal).await?;
    retire(services, user, true, &mut removal).await?;
    drop(lock);
    if removal.purged {
        removal.warnings.extend(scrub(services).await?);
    }
    Ok(removal)
}

/// For a user who removed the application at the provider, at these epoch milliseconds if known.
/// A grant that they have given since stays, unless the provider refuses it.
pub async fn removed_by_user(services: &Services, user: &User, at: Option<i64>) -> Result<()> {
    let lock = lock_user(services, &user.provider, &user.source_id).await?;
    // With no grant, an earlier try may have been cut short after deleting it.
    if let Some(grant) = grant_of(services, user).await? {
        let is_newer = at.is_some_and(|at| grant.created_at > at);
        if is_newer && services.keeper.refresh(&grant).await?.is_none() {
            return Ok(());
        }
        match services.keeper.hold(grant.id).await? {
            Some(held) if is_newer && !held.grant.state.is_dead() => {
                bail!("the provider could not say whether the grant still stands")
            }
            Some(held) => held.delete().await?,
            None => {}
        }
    }
    // An account's member is read with the account's token, which they cannot take away.
    if user.connection == ConnectedBy::User && user.state != Removed {
        let mut removal =
            Removal { purged: purges_on_removal(services, user), ..Removal::default() };
        retire(services, user, false, &mut removal).await?;
        drop(lock);
        if removal.purged {
            scrub(services).await?;
        }
    }
    services.keeper.changed.notify_one();
    Ok(())
}

/// Purges a user if the settings still say so, leaving the caller to [`scrub`].
pub(super) async fn purge_if_due(services: &Services, seen: &User) -> Result<Removal> {
    let _lock = lock_user(services, &seen.provider, &seen.source_id).await?;
    let id = seen.id;
    let Some(user) = services.store.read(move |db| users::get(db, id)).await? else {
        return Ok(Removal::default());
    };
    let held = match grant_of(services, &user).await? {
        Some(grant) => services.keeper.hold(grant.id).await?,
        None => None,
    };
    let policy = services.providers.get(&user.provider)?.policy();
    let reason = reason_to_purge(&user, held.as_ref().map(|held| &held.grant), &policy, now_ms());
    let mut removal = Removal { purged: reason.is_some(), ..Removal::default() };
    match (reason, held) {
        (None, _) => {}
        // The dead grant goes last, so that it is still the reason if this is cut short.
        (Some(Reason::Lapsed), Some(held)) => {
            retire(services, &user, false, &mut removal).await?;
            held.delete().await?;
        }
        (Some(reason), held) => {
            drop(held);
            end_grant(services, &user, &mut removal).await?;
            let lasts = reason == Reason::Removed && user.connection == ConnectedBy::Account;
            retire(services, &user, lasts, &mut removal).await?;
        }
    }
    Ok(removal)
}

/// Purges someone whose address at the provider is excluded, leaving the caller to [`scrub`].
pub(super) async fn purge_excluded(services: &Services, user: &User) -> Result<()> {
    let _lock = lock_user(services, &user.provider, &user.source_id).await?;
    let mut removal = Removal { purged: true, ..Removal::default() };
    end_grant(services, user, &mut removal).await?;
    retire(services, user, false, &mut removal).await
}

/// Deletes a grant whose owner was never found.
pub async fn drop_unowned_grant(services: &Services, id: i64) -> Result<()> {
    match services.keeper.hold(id).await? {
        Some(held) if held.grant.source_id.is_none() => held.delete().await,
        _ => bail!(UsageError(format!(
            "there is no grant:{id} without an owner; `meetsync status` lists them"
        ))),
    }
}

/// Rewrites the file after a purge. Returns a warning if traces are left.
pub(super) async fn scrub(services: &Services) -> Result<Option<String>> {
    let emptied = services.store.scrub().await;
    let emptied = emptied.context("the rows are deleted, but the file could not be rewritten")?;
    let warning = "a reader is in a long transaction, so traces stay in the file until it ends and \
                   meetsync next runs";
    Ok((!emptied).then(|| warning.into()))
}

fn purges_on_removal(services: &Services, user: &User) -> bool {
    services
        .providers
        .get(&user.provider)
        .is_ok_and(|provider| provider.policy().purge_after.is_some())
}

async fn grant_of(services: &Services, user: &User) -> Result<Option<Grant>> {
    services.keeper.grant(GrantKey::User(user.provider.clone(), user.source_id.clone())).await
}

async fn end_grant(services: &Services, user: &User, removal: &mut Removal) -> Result<()> {
    let Some(grant) = grant_of(services, user).await? else {
        return Ok(());
    };
    match revoke(services, &grant).await {
        Ok(Revocation::Done) => {}
        Ok(Revocation::Unsupported) => removal.notes.push(format!(
            "the token is deleted, but the provider has no way to revoke it; {REMOVE_THE_APP}"
        )),
        Err(error) => removal
            .warnings
            .push(format!("the grant could not be revoked ({error:#}); {REMOVE_THE_APP}")),
    }
    match services.keeper.hold(grant.id).await? {
        Some(held) => held.delete().await,
        None => Ok(()),
    }
}

async fn revoke(services: &Services, grant: &Grant) -> Result<Revocation> {
    let (app, which) = (services.providers.consent(&grant.provider)?, GrantKey::Id(grant.id));
    match Lease::new(services.keeper.clone(), which.clone(), None).current().await {
        Ok(access) => Ok(app.revoke(&access).await?),
        Err(error) => match services.keeper.grant(which).await? {
            Some(grant) if !grant.state.is_dead() => Err(error.into()),
            _ => Ok(Revocation::Done),
        },
    }
}

/// Marks the user removed, which stops their rows being written, and purges them if `removal`
/// says so. `lasts` keeps an account's discovery from adding them again.
async fn retire(
    services: &Services,
    user: &User,
    lasts: bool,
    removal: &mut Removal,
) -> Result<()> {
    let (id, provider, source_id) = (user.id, user.provider.clone(), user.source_id.clone());
    let has_account =
        services.providers.get(&provider).is_ok_and(|provider| provider.account().is_some());
    let keep_out =
        lasts && removal.purged && (has_account || user.connection == ConnectedBy::Account);
    let mark = move |db: &_| {
        users::change_state(db, id, &[Active, Paused, NeedsConsent], Removed, Timestamp::now())?;
        if keep_out { accounts::keep_out(db, &provider, &source_id) } else { Ok(()) }
    };
    services.store.write(mark).await?;
    if removal.purged {
        removal.warnings.extend(purge_archive(services, user).await?);
        services.store.maintain(move |db| users::purge(db, id)).await?;
    }
    info!(
        event = "user_removed",
        provider = user.provider,
        user = user.handle(),
        purged = removal.purged
    );
    Ok(())
}

/// Returns a warning if files may be left.
async fn purge_archive(services: &Services, user: &User) -> Result<Option<String>> {
    let (id, folder) = (user.id, Archive::folder_of(user));
    let archived = services.store.read(move |db| recording_files::archived(db, Some(id))).await?;
    let removed = match &services.config().archive.dir {
        Some(archive) => tokio::fs::remove_dir_all(archive.join(&folder)).await,
        None => Err(io::Error::new(io::ErrorKind::NotFound, "archive.dir is not set")),
    };
    let failure = removed
        .err()
        .filter(|error| !archived.is_empty() || error.kind() != io::ErrorKind::NotFound);
    Ok(failure.map(|error| {
        format!("the archive's folder {folder} was not deleted ({error}); delete it by hand")
    }))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::model::Exclusions;

    #[test]
    fn whom_to_purge() {
        let [live, failing, dead] = Grant::samples();
        let member = User { connection: ConnectedBy::Account, ..User::sample(Active) };
        let policy = Policy { purge_after: Some(Duration::from_millis(100)), ..Policy::default() };
        for (user, grant, now, reason) in [
            (User::sample(NeedsConsent), Some(&dead), 100, Some(Reason::Lapsed)),
            (User::sample(NeedsConsent), Some(&dead), 99, None),
            (User::sample(NeedsConsent), Some(&live), 100, None),
            (User::sample(Active), Some(&failing), 100, None),
            // A lost tokens.db is no reason to erase anyone.
            (User::sample(NeedsConsent), None, 100, None),
            (User::sample(Removed), None, 0, Some(Reason::Removed)),
            (User::sample(Removed), Some(&live), 100, None),
            (member, Some(&dead), 100, None),
        ] {
            assert_eq!(reason_to_purge(&user, grant, &policy, now), reason, "{user:?} {grant:?}");
            assert_eq!(reason_to_purge(&user, grant, &Policy::default(), now), None);
        }
        let excluded = Exclusions::parse(["@example.com"].into_iter()).unwrap();
        let policy = Policy { excluded, ..Policy::default() };
        assert_eq!(
            reason_to_purge(&User::sample(Paused), Some(&live), &policy, 0),
            Some(Reason::Excluded)
        );
    }
}
