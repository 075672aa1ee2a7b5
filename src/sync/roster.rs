//! Keeps the `users` table in step with the grants, and removes users.

use std::collections::{HashMap, HashSet};
use std::io;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tracing::info;

use super::Engine;
use crate::config::Archive;
use crate::model::UserState::{Active, NeedsConsent, Paused, Removed};
use crate::model::{Timestamp, User};
use crate::provider::TokenSource;
use crate::store::{recording_files, users};
use crate::tokens::{self, GrantKey, Lease, now_ms};

pub struct Removal {
    pub purged: bool,
    /// What could not be done, and what the operator can do about it.
    pub warnings: Vec<String>,
}

/// What [`Engine::reconcile`] found that takes more than a write to put right.
pub struct Leftovers {
    /// Grants whose enrolment was cut short.
    ownerless: Vec<i64>,
    /// Users whom the provider's retention setting says to erase.
    to_purge: Vec<User>,
}

impl Leftovers {
    /// Enrolments cost requests, so they wait for a scheduled pass.
    pub fn are_due(&self, on_schedule: bool) -> bool {
        !self.to_purge.is_empty() || (on_schedule && !self.ownerless.is_empty())
    }
}

impl Engine {
    /// Sets each user's state from their grant, and adds a user for a grant that has none.
    pub async fn reconcile(&self) -> Result<Leftovers> {
        // Users are read first: a user is written after their grant, so none seems to lack one.
        let everyone = self.store.read(users::all).await?;
        let (grants, troubles) = self
            .keeper
            .vault(|vault| {
                Ok((tokens::owners(vault.connection())?, tokens::troubles(vault.connection())?))
            })
            .await?;
        let dead = troubles
            .into_iter()
            .filter_map(|grant| Some(((grant.provider, grant.source_id?), grant.dead_since?)));
        let dead: HashMap<_, _> = dead.collect();
        let ownerless =
            grants.iter().filter(|(_, _, owner)| owner.is_none()).map(|(id, _, _)| *id).collect();
        let mut granted: HashSet<_> = grants
            .into_iter()
            .filter_map(|(_, provider, owner)| Some((provider, owner?)))
            .collect();

        let (mut changes, mut to_purge) = (Vec::new(), Vec::new());
        for user in everyone {
            let key = (user.provider.clone(), user.source_id.clone());
            let (has_grant, dead_since) = (granted.remove(&key), dead.get(&key));
            let removed = user.state == Removed && !has_grant;
            let overdue = |grace: Duration| {
                removed
                    || dead_since.is_some_and(|since| now_ms() - since >= grace.as_millis() as i64)
            };
            if (removed || dead_since.is_some()) && self.purge_after(&user).is_some_and(overdue) {
                to_purge.push(user.clone());
            }
            let usable = has_grant && dead_since.is_none();
            match (user.state, usable) {
                (Active, false) => changes.push((user.id, Active, NeedsConsent)),
                (NeedsConsent, true) => changes.push((user.id, NeedsConsent, Active)),
                _ => {}
            }
        }
        if !changes.is_empty() || !granted.is_empty() {
            let now = Timestamp::now();
            let write = move |db: &_| {
                changes.into_iter().try_for_each(|(id, from, to)| {
                    users::change_state(db, id, &[from], to, now).map(drop)
                })?;
                granted.into_iter().try_for_each(|(provider, owner)| {
                    users::enrol(db, &provider, &owner, now).map(drop)
                })
            };
            self.store.write(write).await?;
        }
        Ok(Leftovers { ownerless, to_purge })
    }

    /// Deals with the leftovers, each on its own. Returns how many failed.
    pub async fn tidy(&self, leftovers: Leftovers) -> usize {
        let mut failed = 0;
        let mut report = |task, result: Result<()>| {
            failed += usize::from(result.is_err());
            self.throttle.report(task, result);
        };
        for id in leftovers.ownerless {
            report("enrolment", self.resume_enrolment(id).await);
        }
        for user in leftovers.to_purge {
            let warning =
                self.remove(&user, true).await.map(|removal| removal.warnings.into_iter().next());
            report(
                "purge",
                warning.and_then(|warning| warning.map_or(Ok(()), |warning| Err(anyhow!(warning)))),
            );
        }
        failed
    }

    /// Revokes and deletes a user's grant. Their rows stay, unless `purge` or the provider's
    /// settings say otherwise. The grant goes first, so a removed user never has one.
    pub async fn remove(&self, user: &User, purge: bool) -> Result<Removal> {
        let id = user.id;
        let mut warnings = Vec::new();
        if let Some(grant) = self.grant_id(user).await? {
            if let Err(error) = self.revoke(user, grant).await {
                warnings.push(format!(
                    "the grant could not be revoked ({error:#}); the user can remove the app in \
                     their provider's settings"
                ));
            }
            self.keeper.delete(grant).await?;
        }
        let present = &[Active, Paused, NeedsConsent];
        self.store
            .write(move |db| users::change_state(db, id, present, Removed, Timestamp::now()))
            .await?;
        let purged = purge || self.purge_after(user).is_some();
        if purged {
            warnings.extend(self.purge_archive(user).await?);
            warnings.extend(self.purge_rows(user).await?);
        }
        info!(event = "user_removed", provider = user.provider, user = user.handle(), purged);
        Ok(Removal { purged, warnings })
    }

    /// Each consent makes a grant with a new id.
    pub(super) async fn grant_id(&self, user: &User) -> Result<Option<i64>> {
        let (provider, source_id) = (user.provider.clone(), user.source_id.clone());
        self.keeper.vault(move |vault| vault.id_of(&provider, &source_id)).await
    }

    fn purge_after(&self, user: &User) -> Option<Duration> {
        self.providers.get(&user.provider).ok()?.policy().purge_after
    }

    async fn revoke(&self, user: &User, grant: i64) -> Result<()> {
        let provider = self.providers.get(&user.provider)?;
        let which = GrantKey::Id(grant);
        match Lease::new(self.keeper.clone(), which.clone(), false).current().await {
            Ok(access) => Ok(provider.revoke(&access).await?),
            Err(_) if self.keeper.grant(which).await?.dead_since.is_some() => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    /// Returns a warning if files may be left.
    async fn purge_archive(&self, user: &User) -> Result<Option<String>> {
        let (id, folder) = (user.id, Archive::folder_of(user));
        let archived =
            !self.store.read(move |db| recording_files::archived(db, Some(id))).await?.is_empty();
        let removed = match &self.config().archive.dir {
            Some(archive) => tokio::fs::remove_dir_all(archive.join(&folder)).await,
            None => Err(io::Error::new(io::ErrorKind::NotFound, "archive.dir is not set")),
        };
        let failure =
            removed.err().filter(|error| archived || error.kind() != io::ErrorKind::NotFound);
        Ok(failure.map(|error| {
            format!("the archive's folder {folder} was not deleted ({error}); delete it by hand")
        }))
    }

    /// Returns a warning if traces are left.
    async fn purge_rows(&self, user: &User) -> Result<Option<String>> {
        let id = user.id;
        self.store.read(move |db| users::purge(db, id)).await?;
        let emptied = self
            .store
            .scrub()
            .await
            .context("the rows are deleted, but the file could not be rewritten")?;
        Ok((!emptied).then(|| {
            "a reader is in a long transaction, so traces stay in the file \
            until it ends and meetsync next runs"
                .into()
        }))
    }
}
