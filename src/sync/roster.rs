//! Keeps the `users` table in step with the grants, and removes users.

use std::collections::{HashMap, HashSet};
use std::io::ErrorKind;

use anyhow::{Context, Result};
use tracing::{info, warn};

use super::Engine;
use crate::config::Archive;
use crate::model::UserState::{Active, NeedsConsent, Paused, Removed};
use crate::model::{Timestamp, User};
use crate::provider::TokenSource;
use crate::store::users;
use crate::tokens::{self, GrantKey, Lease, now_ms};

pub struct Removal {
    pub purged: bool,
    /// What could not be done, and what the operator can do about it.
    pub warnings: Vec<String>,
}

impl Engine {
    /// Sets each user's state from their grant, and adds a user for a grant that has none.
    /// Returns the grants that have no owner yet.
    pub async fn reconcile(&self) -> Result<Vec<i64>> {
        // Users are read first: a user is written after their grant, so none seems to lack one.
        let everyone = self.store.read(users::all).await?;
        let (grants, troubles) = self
            .keeper
            .vault(|vault| Ok((vault.owners()?, tokens::troubles(vault.connection())?)))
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

        let mut changes = Vec::new();
        for user in everyone {
            let key = (user.provider.clone(), user.source_id.clone());
            let usable = granted.remove(&key) && !dead.contains_key(&key);
            let overdue = |grace: std::time::Duration| {
                dead.get(&key).is_some_and(|since| now_ms() - since >= grace.as_millis() as i64)
            };
            if dead.contains_key(&key) && self.purge_after(&user).is_some_and(overdue) {
                self.remove(&user, true).await?;
                continue;
            }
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
        Ok(ownerless)
    }

    /// Tries again to find the owners of grants that have none. Returns how many still failed.
    pub async fn resume_enrolments(&self, ownerless: Vec<i64>) -> usize {
        let mut failed = 0;
        for id in ownerless {
            if let Err(cause) = self.resume_enrolment(id).await {
                failed += 1;
                if let Some(failures) = self.throttle.failed(&format!("grant {id}")) {
                    warn!(event = "enrolment_failed", failures, error = format!("{cause:#}"));
                }
            }
        }
        failed
    }

    /// Revokes and deletes a user's grant. Their rows stay, unless `purge` or the provider's
    /// settings say otherwise.
    pub async fn remove(&self, user: &User, purge: bool) -> Result<Removal> {
        let (id, provider, source_id) = (user.id, user.provider.clone(), user.source_id.clone());
        self.store
            .write(move |db| {
                users::change_state(
                    db,
                    id,
                    &[Active, Paused, NeedsConsent],
                    Removed,
                    Timestamp::now(),
                )
            })
            .await?;
        let mut warnings = Vec::new();
        if let Some(grant) =
            self.keeper.vault(move |vault| vault.id_of(&provider, &source_id)).await?
        {
            if let Err(error) = self.revoke(user, grant).await {
                warnings.push(format!("the grant could not be revoked ({error:#}); the user can remove the app in their provider's settings"));
            }
            self.keeper.delete(grant).await?;
        }
        let purged = purge || self.purge_after(user).is_some();
        if purged {
            warnings.extend(self.purge(user).await?);
        }
        info!(event = "user_removed", provider = user.provider, user = user.handle(), purged);
        Ok(Removal { purged, warnings })
    }

    fn purge_after(&self, user: &User) -> Option<std::time::Duration> {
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

    async fn purge(&self, user: &User) -> Result<Option<String>> {
        if let Some(archive) = &self.config().archive.dir {
            let folder = archive.join(Archive::folder_of(user));
            match tokio::fs::remove_dir_all(&folder).await {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                other => other.with_context(|| format!("cannot delete {}", folder.display()))?,
            }
        }
        let id = user.id;
        self.store.write(move |db| users::purge(db, id)).await?;
        let emptied = self
            .store
            .scrub()
            .await
            .context("the rows are deleted, but the file could not be rewritten")?;
        Ok((!emptied).then(|| "a reader is in a long transaction, so traces stay in the file until it ends and meetsync next runs".into()))
    }
}
