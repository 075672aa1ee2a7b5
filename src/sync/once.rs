//! A sync without a daemon: the upkeep that a daemon would do, and then one pass.

use std::sync::Arc;

use anyhow::{Result, bail};

use super::plan::sync_now;
use super::retention::{prune_changes, prune_history};
use super::syncer::{Summary, Syncer};
use super::work::Mode;
use crate::model::{User, UserState};
use crate::services::Services;
use crate::users;

/// Syncs everyone, or `only` the user of that name.
pub async fn sync_once(
    services: &Arc<Services>,
    mode: Mode,
    only: Option<&str>,
    done: impl Fn(),
) -> Result<Summary> {
    let syncer = Syncer::for_command(services.clone());
    users::enforce_exclusions(services).await?;
    prune_history(services).await?;
    prune_changes(services).await?;
    let leftovers = users::reconcile(services).await?;
    let untidy = users::tidy(services, leftovers, &syncer.context.throttle).await;
    // Only now, since the steps above may have added the user or changed their state.
    let only = match only {
        Some(name) => Some(syncable(services, name).await?),
        None => None,
    };
    let mut summary = sync_now(&syncer, mode, only.as_ref(), done).await?;
    summary.failed_users += untidy;
    users::reconcile(services).await?;
    Ok(summary)
}

async fn syncable(services: &Services, name: &str) -> Result<User> {
    let user = users::find_user(services, name).await?;
    services.session(&user, None)?;
    match user.state {
        UserState::Paused => bail!("{name} is paused; `meetsync users resume {name}` ends that"),
        UserState::Removed => bail!("{}", users::was_removed(services, &user)),
        UserState::Active | UserState::NeedsConsent => Ok(user),
    }
}
